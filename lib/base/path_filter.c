#include "base/path_filter.h"

#include <errno.h>
#include <fnmatch.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

static int compare_texts(const void *a, const void *b)
{
    return strcmp(a, b);
}

static int add_spelling(struct pattern_set *set, const char *pattern)
{
    char *copy = strdup(pattern);
    char **found = copy ? tsearch(copy, &set->by_spelling, compare_texts) : NULL;
    if (!found || *found != copy)
        free(copy);
    return found ? 0 : -ENOMEM;
}

static int add_pattern(struct pattern_set *set, const char *pattern)
{
    int result = add_spelling(set, pattern);
    return result == 0 && strpbrk(pattern, "*?[\\") ? buffer_append_text(&set->globs, pattern)
                                                    : result;
}

int path_filter_add_literal(struct path_filter *filter, const char *path)
{
    return add_spelling(&filter->included, path);
}

int path_filter_add(struct path_filter *filter, char sign, const char *pattern)
{
    if ((sign != FILTER_INCLUDE && sign != FILTER_EXCLUDE) || pattern[0] == '\0')
        return -EINVAL;
    int result = buffer_reserve(&filter->words, strlen(pattern) + 2);
    if (result == 0)
        result =
            add_pattern(sign == FILTER_INCLUDE ? &filter->included : &filter->excluded, pattern);
    if (result == 0)
        result = buffer_append(&filter->words, &sign, 1);
    return result < 0 ? result : buffer_append_text(&filter->words, pattern);
}

void path_filter_free(struct path_filter *filter)
{
    tdestroy(filter->included.by_spelling, free);
    tdestroy(filter->excluded.by_spelling, free);
    buffer_free(&filter->included.globs);
    buffer_free(&filter->excluded.globs);
    buffer_free(&filter->words);
    *filter = (struct path_filter){0};
}

static bool matches_exactly(const struct pattern_set *set, const char *path)
{
    const char *globs = set->globs.data;
    for (size_t at = 0; at < set->globs.length; at += strlen(globs + at) + 1)
        if (fnmatch(globs + at, path, 0) == 0)
            return true;
    return tfind(path, &set->by_spelling, compare_texts) != NULL;
}

static bool matches(const struct pattern_set *set, const char *path)
{
    if (!set->by_spelling || tfind(".", &set->by_spelling, compare_texts))
        return set->by_spelling != NULL;
    if (strcmp(path, ".") == 0)
        return false;
    char *part = strdupa(path);
    for (char *slash; !matches_exactly(set, part); *slash = '\0')
        if (!(slash = strrchr(part, '/')))
            return false;
    return true;
}

bool path_filter_includes(const struct path_filter *filter, const char *path)
{
    return !filter->included.by_spelling || matches(&filter->included, path);
}

bool path_filter_excludes(const struct path_filter *filter, const char *path)
{
    return matches(&filter->excluded, path);
}

/* The patterns below one directory are neighbours in the tree, so they can all count as equal. */
static int compare_with_directory(const void *directory, const void *pattern)
{
    size_t length = strlen(directory);
    int order = strncmp(directory, pattern, length);
    return order != 0 ? order : '/' - ((const unsigned char *)pattern)[length];
}

bool path_filter_reaches_into(const struct path_filter *filter, const char *directory)
{
    return tfind(directory, &filter->included.by_spelling, compare_with_directory) != NULL;
}
