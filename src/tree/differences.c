#include "src/tree/differences.h"

#include "api/query.h"
#include "api/vofs.h"
#include "base/buffer.h"
#include "base/json.h"

#include <errno.h>
#include <jansson.h>
#include <string.h>

static int point_at_items(struct differences *differences, int result)
{
    differences->items = differences->item_storage.data;
    differences->count = differences->item_storage.length / sizeof *differences->items;
    return result;
}

/* The answer has the paths of the two views, each with a NUL, and then the list of differences. */
static int read_answer(struct differences *differences)
{
    const struct buffer *answer = &differences->answer;
    size_t at = 0;
    for (size_t i = 0; i < 2; i++) {
        differences->views[i] = at < answer->length ? (const char *)answer->data + at : "";
        at += strlen(differences->views[i]) + 1;
    }
    return point_at_items(differences,
                          fs_differences_parse(answer, at, &differences->item_storage));
}

int differences_filter(struct differences *differences, const struct path_filter *filter)
{
    return point_at_items(differences, fs_differences_filter(&differences->item_storage, filter));
}

int differences_ask(const struct vofs_mount *mount, const char *const *words,
                    struct differences *differences)
{
    *differences = (struct differences){0};
    int result = query_once(mount, words, &differences->answer);
    return result < 0 ? result : read_answer(differences);
}

int differences_fetch(const struct vofs_mount *mount, const char *first, const char *second,
                      struct differences *differences)
{
    return differences_ask(mount, (const char *[]){"diff", first, second, NULL}, differences);
}

void differences_free(struct differences *differences)
{
    buffer_free(&differences->item_storage);
    buffer_free(&differences->answer);
}

json_t *differences_json(const struct differences *differences)
{
    json_t *list = json_array();
    for (size_t i = 0; i < differences->count; i++) {
        const struct fs_difference *item = &differences->items[i];
        json_array_append_new(
            list, json_pack("{ss# so so}", "status", &item->letter, 1, "path",
                            text_json(item->new_path ? item->new_path : item->path), "old_path",
                            item->new_path ? text_json(item->path) : json_null()));
    }
    return list;
}
