/* The command diff. */
#include "src/diff.h"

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

static int read_answer(const struct buffer *answer, struct buffer *items,
                       struct differences *differences)
{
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

static void print_field(const char *path, bool is_raw)
{
    putchar(is_raw ? '\0' : '\t');
    if (is_raw)
        fputs(path, stdout);
    else
        text_put_quoted(stdout, path);
}

static enum exit_status print_list(const struct call *call, const struct differences *differences)
{
    json_t *list = call->options[OPTION_JSON] ? json_array() : NULL;
    bool is_raw = call->options[OPTION_NUL] != NULL;
    for (size_t i = 0; i < differences->count; i++) {
        const struct difference *item = &differences->items[i];
        if (call->options[OPTION_JSON]) {
            json_array_append_new(
                list, json_pack("{ss# so so}", "status", &item->letter, 1, "path",
                                text_json(item->new_path ? item->new_path : item->path), "old_path",
                                item->new_path ? text_json(item->path) : json_null()));
            continue;
        }
        putchar(item->letter);
        print_field(item->path, is_raw);
        if (item->new_path)
            print_field(item->new_path, is_raw);
        putchar(is_raw ? '\0' : '\n');
    }
    return call->options[OPTION_JSON] ? print_json(list) : STATUS_DONE;
}

static enum exit_status tell_failure(const struct call *call, const char *first, const char *second,
                                     const struct point *points, int result)
{
    /* If the first is known, it is the second that is not. */
    if (second && (result == -ENOENT || result == -ERANGE) &&
        query_once(call->mount, (const char *[]){"diff", points[0].text, points[0].text, NULL},
                   NULL) == 0)
        first = second;
    return tell_result(VIEW, first, result);
}

enum exit_status show_diff(const struct call *call, const char *first, const char *second,
                           size_t *count)
{
    struct point points[] = {point_of(call->mount, first),
                             point_of(call->mount, second ? second : "")};
    struct buffer answer = {0};
    struct buffer items = {0};
    struct differences differences = {0};
    int result = query_once(
        call->mount, (const char *[]){"diff", points[0].text, second ? points[1].text : NULL, NULL},
        &answer);
    if (result == 0)
        result = read_answer(&answer, &items, &differences);
    enum exit_status status = result < 0 ? tell_failure(call, first, second, points, result)
                              : call->options[OPTION_PATCH]
                                  ? print_patch(vofs_mount_root(call->mount), &differences)
                                  : print_list(call, &differences);
    *count = differences.count;
    buffer_free(&items);
    buffer_free(&answer);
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
    return are_diff_options_sound(call)
               ? show_diff(call, call->operands[0], call->operands[1], &(size_t){0})
               : STATUS_USAGE;
}
