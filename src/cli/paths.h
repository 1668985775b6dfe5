/* Lists of paths. A list is a buffer in which each path ends with a NUL. Nothing here looks at the
 * filesystem. */
#ifndef VOFS_SRC_CLI_PATHS_H
#define VOFS_SRC_CLI_PATHS_H

#include "base/buffer.h"
#include "base/path.h"

#include <stdbool.h>

/* Returns the path after `previous`, or the first path if `previous` is NULL. Returns NULL at the
 * end of the list. */
const char *paths_next(const struct buffer *list, const char *previous);
/* Returns whether the list covers `path`, which means that `path` is listed or lies below a listed
 * path. */
bool paths_cover(const struct buffer *list, const char *path);
/* Adds `path` unless the list already covers it, and removes the listed paths below it. Returns 0
 * or -ENOMEM. */
int paths_add_topmost(struct buffer *list, const char *path);

#endif
