#include "src/history/point_log.h"

#include "base/arith.h"
#include "src/cli/reports.h"
#include "src/history/outline.h"
#include "src/history/row.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

static void print_cause(const json_t *item)
{
    static const char *const details[] = {"command", "path", "name"};
    const char *cause = text_of(item, "cause");
    bool is_before = strcmp(cause, "timer") != 0 && strcmp(cause, "snapshot") != 0 &&
                     strcmp(cause, "checkpoint") != 0;
    printf("  %s%s", is_before ? "before " : "", cause);
    if (json_is_integer(json_object_get(item, "undoes")))
        printf(" %lld", number_of(item, "undoes"));
    for (size_t i = 0; i < COUNT_OF(details); i++) {
        if (text_of(item, details[i])[0] != '\0') {
            printf("%s %s",
                   i == 0                           ? " of run:"
                   : strcmp(cause, "rollback") == 0 ? " to"
                                                    : "",
                   text_of(item, details[i]));
            break;
        }
    }
}

/* A label is shown at the state before its step, since that has the step's number. */
void point_log_print_item(const json_t *item)
{
    const char *label = text_of(item, "label");
    row_put_for_pipe(stdout, (version_t)number_of(item, "version"), log_row_time(item));
    if (label[0] == '\0' || strcmp(text_of(item, "cause"), "snapshot") == 0)
        print_cause(item);
    if (label[0] != '\0')
        printf("  before checkpoint: %s", label);
    if (text_of(item, "yielded")[0] != '\0')
        printf("  (gone: it yielded its space at %s)", text_of(item, "yielded"));
    putchar('\n');
}

struct point_list {
    const struct log_range *range;
    json_t *expired;
    json_t *items;
};

static int list_expired(const struct point_list *list, version_t above)
{
    for (json_t *point; (point = log_take_expired(list->expired, above));)
        if (json_array_append_new(list->items, point) < 0)
            return -ENOMEM;
    return 0;
}

/* Returns 1 if the step has a change that the range's filter takes, 0 if not, or an error. */
static int step_matches(const struct log_range *range, const struct history_step *step)
{
    struct outline outline;
    int result = outline_fetch(range->mount, step, &range->filter, &outline);
    if (result == 0)
        result = outline_is_worth_a_row(&outline, step, &range->filter);
    differences_free(&outline.changes);
    return result;
}

static int list_point(void *context, const struct history_step *step)
{
    const struct point_list *list = context;
    const struct log_range *range = list->range;
    bool has_paths = !path_filter_is_empty(&range->filter);
    json_t *item = NULL;
    int is_listed = has_paths ? step_matches(range, step) : 1;
    int result = is_listed > 0 ? log_row_fetch(range->mount, step->before, &item) : is_listed;
    if (!has_paths && json_is_true(json_object_get(item, "is_end_point")))
        result = is_listed = step_matches(range, step);
    json_object_del(item, "is_end_point");
    if (result >= 0)
        result = list_expired(list, step->before.number);
    if (result == 0 && is_listed && json_array_append(list->items, item) < 0)
        result = -ENOMEM;
    json_decref(item);
    return result;
}

int point_log_list(const struct log_range *range, json_t *items)
{
    struct point_list list = {.range = range, .items = items};
    int result = log_range_list_expired(range, &list.expired);
    if (result == 0)
        result = log_range_walk(range, BY_INTERVAL, list_point, &list);
    if (result == 0)
        result = list_expired(&list, 0);
    json_decref(list.expired);
    reverse_rows(items);
    return result;
}
