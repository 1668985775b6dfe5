#include "src/tree/differences.h"

#include "api/query.h"
#include "api/vofs.h"
#include "base/arith.h"
#include "base/buffer.h"
#include "base/json.h"

#include <errno.h>
#include <jansson.h>
#include <string.h>
#include <sys/stat.h>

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
    int result =
        point_at_items(differences, fs_differences_parse(answer, at, &differences->item_storage));
    for (size_t i = 0; i < differences->count && result == 0; i++)
        if (differences->items[i].new_path)
            result = buffer_append(&differences->all_moves, &differences->items[i],
                                   sizeof *differences->items);
    return result;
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
    buffer_free(&differences->all_moves);
    buffer_free(&differences->answer);
}

const char *file_type_name(uint32_t mode)
{
    return S_ISREG(mode)   ? "file"
           : S_ISDIR(mode) ? "directory"
           : S_ISLNK(mode) ? "symlink"
                           : "special";
}

/* Returns null for a file that the view lacks. */
static json_t *type_json(const struct fs_file_state *state)
{
    return state->ino != 0 ? json_string(file_type_name(state->mode)) : json_null();
}

static json_t *size_json(const struct fs_file_state *state)
{
    return state->ino != 0 ? json_integer((json_int_t)state->size) : json_null();
}

static json_t *mode_json(const struct fs_file_state *state)
{
    return state->ino != 0 ? json_sprintf("%04o", state->mode & ALLPERMS) : json_null();
}

static json_t *aspects_json(unsigned aspects)
{
    static const struct {
        unsigned bit;
        const char *word;
    } words[] = {{DIFFERS_IN_CONTENT, "content"},
                 {DIFFERS_IN_MODE, "mode"},
                 {DIFFERS_IN_OWNER, "owner"},
                 {DIFFERS_IN_XATTRS, "xattrs"},
                 {DIFFERS_IN_MTIME, "mtime"}};
    json_t *list = json_array();
    for (size_t i = 0; i < COUNT_OF(words); i++)
        if (aspects & words[i].bit && json_array_append_new(list, json_string(words[i].word)) < 0) {
            json_decref(list);
            return NULL;
        }
    return list;
}

static json_t *difference_json(const struct fs_difference *item)
{
    const struct fs_file_state *last = item->letter == 'D' ? &item->old : &item->new;
    return json_pack("{ss# so so so so so so so so so}", "status", &item->letter, 1, "path",
                     text_json(item->new_path ? item->new_path : item->path), "old_path",
                     item->new_path ? text_json(item->path) : json_null(), "type", type_json(last),
                     "size_bytes", size_json(last), "mode", mode_json(last), "old_type",
                     type_json(&item->old), "old_size_bytes", size_json(&item->old), "old_mode",
                     mode_json(&item->old), "differs", aspects_json(item->aspects));
}

json_t *differences_json(const struct differences *differences)
{
    json_t *list = json_array();
    for (size_t i = 0; i < differences->count; i++)
        if (json_array_append_new(list, difference_json(&differences->items[i])) < 0) {
            json_decref(list);
            return NULL;
        }
    return list;
}
