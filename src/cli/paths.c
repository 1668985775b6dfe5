#include "src/cli/paths.h"

#include "base/buffer.h"

#include <argz.h>
#include <stdbool.h>
#include <string.h>

const char *paths_next(const struct buffer *list, const char *previous)
{
    return argz_next(list->data, list->length, previous);
}

bool paths_cover(const struct buffer *list, const char *path)
{
    for (const char *top = NULL; (top = paths_next(list, top));)
        if (path_within(path, top))
            return true;
    return false;
}

int paths_add_topmost(struct buffer *list, const char *path)
{
    if (paths_cover(list, path))
        return 0;
    for (size_t at = 0; at < list->length;) {
        const char *listed = (const char *)list->data + at;
        if (path_within(listed, path))
            buffer_remove(list, at, strlen(listed) + 1);
        else
            at += strlen(listed) + 1;
    }
    return buffer_append_text(list, path);
}
