/* What a tracked directory leaves out, and the rule that no file belongs to two tracked trees. All
 * paths are absolute and resolved. A call that returns false has printed why. */
#ifndef VOFS_SRC_INIT_EXCLUSIONS_H
#define VOFS_SRC_INIT_EXCLUSIONS_H

#include "base/path_filter.h"
#include "registry/registry.h"
#include "src/cli/call.h"

#include <limits.h>
#include <stdbool.h>

/* Adds each --exclude to the filter, as a path from the top of `directory`. A relative one starts
 * from the working directory, or if it then leads elsewhere, from `directory`. */
bool exclusions_read(const struct call *call, const char *directory, struct path_filter *filter);
/* Adds what vofs itself keeps inside the directory: the registry, stores and mount points. */
bool exclusions_add_own_files(const struct registry *registry, const char *directory,
                              struct path_filter *filter);

/* Whether the path is part of the tree of a tracked directory above it, and if so gives that. It
 * prints nothing. */
bool is_inside_tracked_tree(const struct registry *registry, const char *path,
                            char holder[PATH_MAX]);
/* Checks that the directory neither lies in a tracked tree nor, with this filter, holds one. */
bool check_no_nesting(const struct registry *registry, const char *directory,
                      const struct path_filter *filter);

#endif
