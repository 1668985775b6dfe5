#include "src/history/range.h"

#include "api/query.h"
#include "base/datetime.h"
#include "src/cli/output.h"
#include "src/cli/reports.h"
#include "src/cli/terminal.h"
#include "src/tree/chosen_paths.h"
#include "src/tree/points.h"
#include "src/tree/views.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

static int ask_json(const struct vofs_mount *mount, const char *question, const char *argument,
                    json_t **json)
{
    struct buffer answer = {0};
    int result = query_once(mount, (const char *[]){question, argument, NULL}, &answer);
    *json = result == 0 ? json_loads(answer.data, 0, NULL) : NULL;
    buffer_free(&answer);
    return result == 0 && !*json ? -EPROTO : result;
}

int log_row_fetch(const struct vofs_mount *mount, struct view_id version, json_t **row)
{
    char text[24];
    snprintf(text, sizeof text, "%" PRIu64, version.number);
    int result = ask_json(mount, "log-row", text, row);
    return result == -ENOENT ? -ESTALE : result;
}

int64_t log_row_time(const json_t *row)
{
    int64_t ns;
    return datetime_parse(text_of(row, "time"), 0, &ns) ? ns : 0;
}

/* A time stands for the newest of the points that keep one state. The others that were made since
 * that time belong in the log too. */
static void include_equal_points(struct log_range *range)
{
    struct history_step step;
    for (bool is_later = true; is_later;) {
        json_t *row = NULL;
        is_later = interval_before(range->mount, (struct view_id){range->first}, &step) == 0 &&
                   log_row_fetch(range->mount, step.before, &row) == 0 &&
                   log_row_time(row) >= range->since_ns;
        json_decref(row);
        if (is_later)
            range->first = step.before.number;
    }
}

static bool read_since(const char *given, struct log_range *range)
{
    struct env env = env_system();
    struct point_text point = point_for_daemon(range->mount, given);
    bool is_time = !has_view(range->mount, NAME_OF_SNAPSHOT, given) &&
                   datetime_parse(given, env.wall_ns(env.context), &range->since_ns);
    struct view_id version = LIVE_VIEW;
    int result = point_find_or_oldest(range->mount, given, &point, &version);
    if (result < 0 && result != -ERANGE) { /* which means that there is no point at all */
        explain_view_result(NAME_OF_POINT, given[0] ? given : "''", result);
        return false;
    }
    range->first = version.number == LIVE_VIEW.number ? INT64_MAX : version.number;
    if (is_time)
        include_equal_points(range);
    return true;
}

bool log_range_read(const struct call *call, struct log_range *range)
{
    *range = (struct log_range){.mount = call->mount, .call = call};
    struct buffer paths = {0};
    int result = 0;
    for (size_t i = 0; i < call->operand_count + call->path_count && result == 0; i++)
        result = buffer_append(&paths,
                               i < call->operand_count ? &call->operands[i]
                                                       : &call->paths[i - call->operand_count],
                               sizeof(char *));
    struct call with_paths = *call;
    with_paths.paths = paths.data;
    with_paths.path_count = paths.length / sizeof(char *);
    if (result < 0)
        fail_on_mount(NULL, result);
    bool is_read = result == 0 && read_chosen_paths(&with_paths, &range->filter);
    buffer_free(&paths);
    return is_read &&
           (!call->options[OPTION_SINCE] || read_since(call->options[OPTION_SINCE], range));
}

/* A labelled step can begin before the range and end in it. */
static bool is_before_range(const struct log_range *range, const struct history_step *step)
{
    return step->before.number < range->first &&
           (step->after.number == LIVE_VIEW.number || step->after.number <= range->first);
}

int log_range_walk(const struct log_range *range, enum walk_unit unit, step_visitor *visit,
                   void *context)
{
    struct history_step failed = {0};
    for (struct view_id end = LIVE_VIEW; !pager_has_ended();) {
        struct history_step step;
        int result = (unit == BY_STEP ? step_before : interval_before)(range->mount, end, &step);
        if (result < 0 || is_before_range(range, &step))
            return result == -ENOENT ? 0 : result;
        result = visit(context, &step);
        bool is_new =
            step.before.number != failed.before.number || step.after.number != failed.after.number;
        if (result == 0)
            end = step.before;
        else if ((result == -ESTALE || result == -ENOENT) && is_new)
            failed = step;
        else
            return result < 0 ? result : 0;
    }
    return 0;
}

int log_range_list_expired(const struct log_range *range, json_t **expired)
{
    int result = ask_json(range->mount, "expired", NULL, expired);
    for (size_t i = json_array_size(*expired); i-- > 0;) {
        const json_t *row = json_array_get(*expired, i);
        bool is_since = (version_t)number_of(row, "version") >= range->first ||
                        (range->since_ns != 0 && log_row_time(row) >= range->since_ns);
        if (!is_since || !path_filter_is_empty(&range->filter))
            json_array_remove(*expired, i);
    }
    return result;
}

json_t *log_take_expired(json_t *expired, version_t above)
{
    size_t newest = SIZE_MAX;
    for (size_t i = 0; i < json_array_size(expired); i++) {
        version_t version = (version_t)number_of(json_array_get(expired, i), "version");
        if (version > above) {
            above = version;
            newest = i;
        }
    }
    json_t *row = json_incref(json_array_get(expired, newest));
    json_array_remove(expired, newest);
    return row;
}
