/* The command log: choosing among its forms. */
#include "base/console.h"
#include "src/cli/call.h"
#include "src/cli/output.h"
#include "src/cli/reports.h"
#include "src/cli/terminal.h"
#include "src/history/commands.h"
#include "src/history/deleted_log.h"
#include "src/history/point_log.h"
#include "src/history/range.h"
#include "src/history/step_log.h"
#include "src/review/origin.h"

#include <errno.h>
#include <jansson.h>

static enum exit_status explain_failure(const struct log_range *range, int result)
{
    if (result != -EBADMSG)
        return fail_on_mount(vofs_mount_root(range->mount), result);
    console_error(vofs_mount_root(range->mount),
                  "a step of its history is damaged; see 'vofs scrub', and use --since for the "
                  "later ones");
    return STATUS_FAILED;
}

static enum exit_status print_list(const struct call *call, const struct log_range *range,
                                   int (*list)(const struct log_range *range, json_t *items))
{
    json_t *items = json_array();
    int result = items ? list(range, items) : -ENOMEM;
    if (result == 0)
        return print_items(call, items, point_log_print_item);
    json_decref(items);
    return explain_failure(range, result);
}

static enum exit_status print_rows(const struct log_range *range,
                                   int (*print)(const struct log_range *range, size_t *count),
                                   const char *if_none)
{
    size_t count = 0;
    pager_begin();
    int result = print(range, &count);
    bool is_cut_short = pager_has_ended();
    pager_end();
    if (result == 0 && count == 0 && !is_cut_short && terminal_is_output()) {
        console_error(NULL, "%s", if_none);
        if (range->filter.included.by_spelling)
            origin_remind(range->call);
    }
    return result < 0 ? explain_failure(range, result) : STATUS_DONE;
}

static enum exit_status print_log(const struct call *call, const struct log_range *range)
{
    const char *const *options = call->options;
    bool is_limited = options[OPTION_SINCE] || !path_filter_is_empty(&range->filter);
    if (options[OPTION_DELETED])
        return options[OPTION_JSON] ? print_list(call, range, deleted_log_list)
                                    : print_rows(range, deleted_log_print,
                                                 is_limited ? "the history has no such deleted file"
                                                            : "the history has no deleted file");
    if (options[OPTION_STAT] && options[OPTION_JSON])
        return print_list(call, range, step_log_list);
    if (options[OPTION_STAT] || (terminal_is_output() && !options[OPTION_JSON]))
        return print_rows(range, step_log_print,
                          is_limited ? "the history has no such step"
                                     : "the history has no step yet");
    return is_limited ? print_list(call, range, point_log_list)
                      : print_report(call, VOFS_REPORT_LOG, point_log_print_item);
}

enum exit_status run_log(const struct call *call)
{
    if (call->options[OPTION_DELETED] && call->options[OPTION_STAT]) {
        console_error("log", "takes only one of --deleted and --stat");
        return STATUS_USAGE;
    }
    struct log_range range;
    enum exit_status status =
        log_range_read(call, &range) ? print_log(call, &range) : STATUS_FAILED;
    path_filter_free(&range.filter);
    return status;
}
