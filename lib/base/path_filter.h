/* Choosing paths by patterns, as git does with a pathspec.
 *
 * Paths and patterns are from the top of the tree, which itself is ".". A pattern matches the path
 * that is spelled like it, the paths that it matches as a glob, and all below those. A star matches
 * slashes too. */
#ifndef VOFS_BASE_PATH_FILTER_H
#define VOFS_BASE_PATH_FILTER_H

#include "base/buffer.h"

#include <stdbool.h>

/* The first byte of a word of a filter. The pattern follows it. */
enum {
    FILTER_INCLUDE = '+',
    FILTER_EXCLUDE = '-',
};

/* A zeroed filter takes every path. */
struct path_filter {
    struct buffer words; /* each with its NUL, so that the filter can be sent as it is */
    struct pattern_set {
        void *by_spelling;   /* a tsearch() tree of all patterns */
        struct buffer globs; /* those with wildcards, each with its NUL */
    } included, excluded;
};

/* Adds a pattern to include or to exclude, as `sign` says. Returns 0, -EINVAL or -ENOMEM. */
int path_filter_add(struct path_filter *filter, char sign, const char *pattern);
/* Includes a path and all below it, whatever wildcards it has. It is left out of `words`. Returns 0
 * or -ENOMEM. */
int path_filter_add_literal(struct path_filter *filter, const char *path);
/* Frees the patterns, and leaves the filter zeroed. */
void path_filter_free(struct path_filter *filter);

/* Whether the filter has no pattern at all. */
static inline bool path_filter_is_empty(const struct path_filter *filter)
{
    return filter->words.length == 0;
}
/* Whether a pattern to include matches the path, or the filter has no such pattern. */
bool path_filter_includes(const struct path_filter *filter, const char *path);
/* Whether a pattern to exclude matches the path. */
bool path_filter_excludes(const struct path_filter *filter, const char *path);
/* Whether a pattern to include is spelled as a path below this directory. */
bool path_filter_reaches_into(const struct path_filter *filter, const char *directory);

#endif
