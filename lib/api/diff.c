/* The library's calls that list differences. */
#include "fs/diff.h"
#include "api/handle.h"
#include "api/query.h"

#include <string.h>

static unsigned public_aspects(unsigned aspects)
{
    return (aspects & DIFFERS_IN_CONTENT ? VOFS_DIFFERS_IN_CONTENT : 0U) |
           (aspects & DIFFERS_IN_MODE ? VOFS_DIFFERS_IN_MODE : 0U) |
           (aspects & DIFFERS_IN_OWNER ? VOFS_DIFFERS_IN_OWNER : 0U) |
           (aspects & DIFFERS_IN_XATTRS ? VOFS_DIFFERS_IN_XATTRS : 0U) |
           (aspects & DIFFERS_IN_MTIME ? VOFS_DIFFERS_IN_MTIME : 0U);
}

static struct vofs_difference public_difference(const struct fs_difference *item)
{
    return (struct vofs_difference){.status = item->letter,
                                    .aspects = public_aspects(item->aspects),
                                    .path = item->new_path ? item->new_path : item->path,
                                    .old_path = item->new_path ? item->path : NULL,
                                    .old_mode = item->old.mode,
                                    .new_mode = item->new.mode,
                                    .old_size = item->old.size,
                                    .new_size = item->new.size};
}

/* The answer has the paths of the two views, each with a NUL, and then the list of differences. */
static int visit_answer(const struct vofs_mount *mount, const char *const *words,
                        int (*visit)(void *, const struct vofs_difference *), void *context)
{
    struct buffer answer = {0};
    size_t at = 0;
    int result = mount_refresh(mount);
    if (result == 0)
        result = query_once(mount, words, &answer);
    for (int view = 0; view < 2 && result == 0 && at < answer.length; view++)
        at += strlen((const char *)answer.data + at) + 1;
    for (struct fs_difference item; result == 0 && fs_difference_next(&answer, &at, &item);) {
        struct vofs_difference difference = public_difference(&item);
        result = visit(context, &difference);
    }
    buffer_free(&answer);
    return result;
}

int vofs_diff(struct vofs_mount *mount, const char *first, const char *second,
              int (*visit)(void *context, const struct vofs_difference *difference), void *context)
{
    return visit_answer(mount, (const char *[]){"diff", first, second, NULL}, visit, context);
}

int vofs_show(struct vofs_mount *mount, const char *step,
              int (*visit)(void *context, const struct vofs_difference *difference), void *context)
{
    return visit_answer(mount, (const char *[]){"show", step, NULL}, visit, context);
}
