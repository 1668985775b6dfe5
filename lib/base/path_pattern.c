#include "base/path_pattern.h"

#include <fnmatch.h>
#include <string.h>

#define WILDCARDS "*?["

/* Returns where the names begin in `path` that the user typed, from the first with a wildcard on.
 */
static const char *typed_part(const char *path, const char *wildcard)
{
    const char *start = path + strlen(path);
    for (const char *name = wildcard; *name != '\0' && start > path; name += strspn(name, "/")) {
        const char *slash = memrchr(path, '/', (size_t)(start - path));
        start = slash ? slash : path;
        name += strcspn(name, "/");
    }
    return start;
}

int path_pattern_append(struct buffer *words, const char *path, const char *given)
{
    const char *wildcard = strpbrk(given, WILDCARDS);
    int result = buffer_append_text(words, path);
    if (result < 0 || !wildcard)
        return result < 0 ? result : buffer_append_text(words, "");
    for (const char *typed = typed_part(path, wildcard); path < typed && result == 0; path++) {
        result = strchr(WILDCARDS "\\", *path) ? buffer_append(words, "\\", 1) : 0;
        if (result == 0)
            result = buffer_append(words, path, 1);
    }
    return result < 0 ? result : buffer_append_text(words, path);
}

bool path_pattern_matches(const struct path_pattern *pattern, const char *path)
{
    return pattern->glob[0] != '\0' && fnmatch(pattern->glob, path, FNM_LEADING_DIR) == 0;
}

size_t path_pattern_directory_length(const struct path_pattern *pattern)
{
    const char *glob = pattern->glob;
    size_t length = 0;
    for (size_t at = 0; *glob != '\0' && !strchr(WILDCARDS, *glob); glob++, at++) {
        glob += *glob == '\\';
        if (*glob == '\0' || *glob != pattern->path[at])
            break;
        length = *glob == '/' ? at : length;
    }
    return length;
}

const char *path_pattern_next(const struct buffer *words, const char *path)
{
    if (!path)
        return words->length > 0 ? words->data : NULL;
    const char *glob = strchr(path, '\0') + 1;
    const char *next = strchr(glob, '\0') + 1;
    return next < (const char *)words->data + words->length ? next : NULL;
}
