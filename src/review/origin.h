/* The origin: the directory of the tree that the user's paths start from. Lists name paths from the
 * top of the tree, so in a subdirectory a name cannot be typed as it is listed. */
#ifndef VOFS_SRC_REVIEW_ORIGIN_H
#define VOFS_SRC_REVIEW_ORIGIN_H

#include "src/cli/call.h"
#include "src/tree/tree_path.h"

#include <stdbool.h>
#include <stddef.h>

/* Finds the origin of a call whose mount is open. If there is none, it takes the top of the tree.
 */
void origin_find(const struct call *call, struct tree_path *origin);
/* Whether the origin is the top of the tree. */
bool origin_is_top(const struct tree_path *origin);
/* Spells the first `length` bytes of a path of the tree as a command takes them from the origin.
 * Returns a text that the caller frees, or NULL without memory. */
char *origin_spell(const struct tree_path *origin, const char *path, size_t length);
/* For a command whose paths have matched nothing. On a terminal, and unless the origin is the top,
 * it tells on standard error where paths start from. */
void origin_remind(const struct call *call);

#endif
