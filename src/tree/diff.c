/* The command diff. */
#include "src/tree/diff.h"

#include "api/query.h"
#include "base/json.h"

#include <errno.h>
#include <string.h>

static const char *next_word(const char **at)
{
    const char *word = *at;
    *at += strlen(word) + 1;
    return word;
}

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

int differences_fetch(const struct vofs_mount *mount, const char *first, const char *second,
                      struct differences *differences)
{
    *differences = (struct differences){0};
    int result =
        query_once(mount, (const char *[]){"diff", first, second, NULL}, &differences->answer);
    return result < 0 ? result : read_answer(differences);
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

static void print_field(const char *path, bool is_raw)
{
    putchar(is_raw ? '\0' : '\t');
    if (is_raw)
        fputs(path, stdout);
    else
        text_put_quoted(stdout, path);
}

enum exit_status differences_print(const struct call *call, const struct differences *differences)
{
    if (call->options[OPTION_PATCH])
        return print_patch(vofs_mount_root(call->mount), differences);
    if (call->options[OPTION_JSON])
        return print_json(differences_json(differences));
    bool is_raw = call->options[OPTION_NUL] != NULL;
    for (size_t i = 0; i < differences->count; i++) {
        const struct difference *item = &differences->items[i];
        putchar(item->letter);
        print_field(item->path, is_raw);
        if (item->new_path)
            print_field(item->new_path, is_raw);
        putchar(is_raw ? '\0' : '\n');
    }
    return STATUS_DONE;
}

static enum exit_status tell_failure(const struct call *call, const char *first, const char *second,
                                     const struct point *points, int result)
{
    /* If the first is known, it is the second that is not. */
    if (second && (result == -ENOENT || result == -ERANGE || result == -ENOTUNIQ) &&
        query_once(call->mount, (const char *[]){"diff", points[0].text, points[0].text, NULL},
                   NULL) == 0)
        first = second;
    return tell_result(VIEW, first, result);
}

/* The name of shelved work wins over a time, as any other name does. */
static struct point side_of(const struct vofs_mount *mount, const char *given)
{
    struct point point = point_of(mount, given);
    if (strcmp(point.text, given) != 0 && is_shelved(mount, given))
        snprintf(point.text, sizeof point.text, "%s", given);
    return point;
}

static enum exit_status show_diff(const struct call *call, const char *first, const char *second)
{
    struct point points[] = {side_of(call->mount, first),
                             side_of(call->mount, second ? second : "")};
    struct differences differences;
    int result = differences_fetch(call->mount, points[0].text, second ? points[1].text : NULL,
                                   &differences);
    enum exit_status status = result < 0 ? tell_failure(call, first, second, points, result)
                                         : differences_print(call, &differences);
    differences_free(&differences);
    return status;
}

bool are_diff_options_sound(const struct call *call)
{
    const char *const *options = call->options;
    if (!!options[OPTION_PATCH] + !!options[OPTION_NUL] + !!options[OPTION_JSON] <= 1)
        return true;
    console_error(NULL, "a diff takes only one of --patch, -z and --json");
    return false;
}

enum exit_status run_diff(const struct call *call)
{
    return are_diff_options_sound(call) ? show_diff(call, call->operands[0], call->operands[1])
                                        : STATUS_USAGE;
}
