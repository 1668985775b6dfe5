/* The paths that a command is limited to: those after "--", less those of --exclude. */
#ifndef VOFS_SRC_TREE_CHOSEN_PATHS_H
#define VOFS_SRC_TREE_CHOSEN_PATHS_H

#include "base/path_filter.h"
#include "src/cli/call.h"

/* Whether the call has any such path. */
bool has_chosen_paths(const struct call *call);
/* Fills the filter from the call, whose mount must be open. The caller frees the filter either way.
 * If a path is wrong, it prints why and returns false. */
bool read_chosen_paths(const struct call *call, struct path_filter *filter);

#endif
