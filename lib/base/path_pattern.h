/* A path that a user has given, which may also be meant as a glob. */
#ifndef VOFS_BASE_PATH_PATTERN_H
#define VOFS_BASE_PATH_PATTERN_H

#include "base/buffer.h"

#include <stdbool.h>

struct path_pattern {
    const char *path; /* from the top of the tree, which itself is "" */
    /* The same path with a backslash before each wildcard that the user did not type, such as one
     * in the name of the working directory. It is "" if the user typed none. */
    const char *glob;
};

/* Appends the two members of a pattern to `words`, each with its NUL. `path` is what the user's
 * text `given` has been resolved to. Returns 0 or -ENOMEM. */
int path_pattern_append(struct buffer *words, const char *path, const char *given);
/* Steps through such words: returns the path of the pattern after `path`, of the first one for
 * NULL, and NULL at the end. Each path is followed by its glob. */
const char *path_pattern_next(const struct buffer *words, const char *path);
/* Whether the glob matches the path, or a directory above it. As in git, a star matches slashes
 * too. */
bool path_pattern_matches(const struct path_pattern *pattern, const char *path);
/* Returns the length of the directory at the start of `pattern->path` that holds every match. */
size_t path_pattern_directory_length(const struct path_pattern *pattern);

#endif
