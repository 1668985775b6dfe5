#include "src/tree/differences.h"

#include "api/query.h"
#include "api/vofs.h"
#include "base/buffer.h"
#include "base/json.h"

#include <errno.h>
#include <jansson.h>
#include <string.h>

static const char *next_word(const char **at)
{
    const char *word = *at;
    *at += strlen(word) + 1;
    return word;
}

/* The answer is a series of words, each with a NUL: the two views, and then for each change its
 * letter, its path, and for a move the new path. */
static int read_answer(struct differences *differences)
{
    const struct buffer *answer = &differences->answer;
    struct buffer *items = &differences->item_storage;
    const char *at = answer->data;
    const char *end = at + answer->length - 1;
    for (size_t i = 0; i < 2; i++)
        differences->views[i] = at < end ? next_word(&at) : "";
    while (at < end) {
        struct difference item = {.letter = next_word(&at)[0]};
        item.path = at < end ? next_word(&at) : "";
        item.new_path = item.letter == 'R' && at < end ? next_word(&at) : NULL;
        if (buffer_append(items, &item, sizeof item) < 0)
            return -ENOMEM;
    }
    differences->items = items->data;
    differences->count = items->length / sizeof *differences->items;
    return 0;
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
        const struct difference *item = &differences->items[i];
        json_array_append_new(
            list, json_pack("{ss# so so}", "status", &item->letter, 1, "path",
                            text_json(item->new_path ? item->new_path : item->path), "old_path",
                            item->new_path ? text_json(item->path) : json_null()));
    }
    return list;
}
