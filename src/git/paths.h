/* Paths from the top of the tree, and the paths that git stores in its files. */
#ifndef VOFS_SRC_GIT_PATHS_H
#define VOFS_SRC_GIT_PATHS_H

#include "base/buffer.h"
#include "src/plan/plan.h"

#include <stdbool.h>

/* Returns the part of `path` below `directory`, which is "" if they are equal, or NULL if `path`
 * lies elsewhere. Every path is below ".". */
const char *git_path_below(const char *directory, const char *path);

/* Whether the text ends in `suffix`. */
bool git_has_suffix(const char *text, const char *suffix);

/* Returns the innermost of one side's `moves` (struct directory_move) that comes from `path` or
 * from above it, or NULL. With `backward`, the move has to lead there instead. */
const struct directory_move *git_move_above(const struct buffer *moves, enum fs_side side,
                                            const char *path, bool backward);

/* Turns a path that git has stored into one from the top of the tree, which the caller frees. A
 * relative one starts at `directory`. An absolute one may lead into the view at `top` or into the
 * live tree at `mount_root`. Returns NULL if it leads out of the tree, or without memory. */
char *git_resolve_path(const char *stored, const char *directory, const char *top,
                       const char *mount_root);

#endif
