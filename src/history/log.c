/* The commands log and history. */
#include "api/query.h"
#include "api/vofs.h"
#include "base/buffer.h"
#include "base/console.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/cli/reports.h"
#include "src/cli/size.h"
#include "src/history/commands.h"
#include "src/tree/tree_path.h"

#include <errno.h>
#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    TIME_COLUMNS = sizeof "2026-03-01T14:00:00.000000Z" - 1
};

/* The time is printed to the microsecond. One second can hold several states, and a time that was
 * cut to seconds would refer to the state before all of them. */
static void print_version_and_time(const json_t *item)
{
    printf("%8lld  %.*sZ", number_of(item, "version"), TIME_COLUMNS - 1, text_of(item, "time"));
}

static void print_log_item(const json_t *item)
{
    static const char *const details[] = {"command", "path", "name"};
    const char *cause = text_of(item, "cause");
    bool is_before = strcmp(cause, "timer") != 0 && strcmp(cause, "snapshot") != 0;
    print_version_and_time(item);
    printf("  %s%s", is_before ? "before " : "", cause);
    for (size_t i = 0; i < sizeof details / sizeof details[0]; i++) {
        if (text_of(item, details[i])[0] != '\0') {
            printf("%s %s",
                   i == 0                           ? " of run:"
                   : strcmp(cause, "rollback") == 0 ? " to"
                                                    : "",
                   text_of(item, details[i]));
            break;
        }
    }
    if (text_of(item, "yielded")[0] != '\0')
        printf("  (gone: it yielded its space at %s)", text_of(item, "yielded"));
    putchar('\n');
}

enum exit_status run_log(const struct call *call)
{
    return print_report(call, VOFS_REPORT_LOG, print_log_item);
}

static void print_file_version(const json_t *item)
{
    if (json_is_integer(json_object_get(item, "version")))
        print_version_and_time(item);
    else
        printf("%8s  %-*s", "live", TIME_COLUMNS, "now");
    printf("  %s", text_of(item, "type"));
    if (strcmp(text_of(item, "type"), "file") == 0)
        printf(", %s", size_format((uint64_t)number_of(item, "size_bytes")).text);
    if (text_of(item, "snapshot")[0] != '\0')
        printf("  (snapshot %s)", text_of(item, "snapshot"));
    putchar('\n');
}

enum exit_status run_history(const struct call *call)
{
    struct tree_path target;
    if (!tree_path_open(call, &target))
        return STATUS_FAILED;
    struct buffer answer = {0};
    int result = query_once(target.mount, (const char *[]){"history", target.path, NULL}, &answer);
    json_t *versions = result == 0 ? json_loads(answer.data, 0, NULL) : NULL;
    buffer_free(&answer);
    vofs_mount_close(target.mount);
    if (!versions)
        return fail_on_mount(call->operands[0], result < 0 ? result : -EPROTO);
    if (json_array_size(versions) > 0)
        return print_items(call, versions, print_file_version);
    json_decref(versions);
    console_error(call->operands[0], "is in neither the live tree nor its history; see 'vofs log'");
    return STATUS_FAILED;
}
