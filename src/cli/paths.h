/* Paths as text, and lists of them. A list is a buffer in which each path ends with a NUL. */
#ifndef VOFS_SRC_CLI_PATHS_H
#define VOFS_SRC_CLI_PATHS_H

#include "base/buffer.h"

#include <stdbool.h>

/* If `path` is `top` or lies below it, returns the rest of it: "" or "/a/b". Else NULL. Neither may
 * end in a slash, unless it is the root. */
const char *path_within(const char *path, const char *top);

/* Steps through a list, from NULL until it gives NULL. */
const char *paths_next(const struct buffer *list, const char *previous);
/* Whether a path is one of the list, or lies below one. */
bool paths_cover(const struct buffer *list, const char *path);
/* Adds a path unless the list covers it, and takes out those that it covers. 0 or -ENOMEM. */
int paths_add_topmost(struct buffer *list, const char *path);

#endif
