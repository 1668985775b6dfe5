/* The commands on history: log, history, restore and rollback. */
#include "api/query.h"
#include "api/vofs.h"
#include "base/buffer.h"
#include "base/console.h"
#include "base/text.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/cli/reports.h"
#include "src/cli/size.h"
#include "src/tree/commands.h"
#include "src/tree/in_use.h"
#include "src/tree/points.h"
#include "src/tree/tree_path.h"
#include "src/tree/views.h"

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

/* Prints the command that undoes the latest "rollback" or "restore", as `cause` says, if the daemon
 * has an undo point for it. */
static enum exit_status print_undo_hint(const struct call *call, struct vofs_mount *mount,
                                        const char *cause)
{
    struct buffer answer = {0};
    json_t *undo = query_once(mount, (const char *[]){"undo", cause, NULL}, &answer) == 0
                       ? json_integer(strtoll(answer.data, NULL, 10))
                       : NULL;
    buffer_free(&answer);
    if (call->options[OPTION_JSON]) {
        print_json(json_pack("{sO?}", "undo_version", undo));
    } else if (undo) {
        printf("%s; to undo this, run: vofs rollback %s",
               strcmp(cause, "restore") == 0 ? "restored" : "rolled back",
               point_for_user(mount, json_integer_value(undo)).text);
        if (text_is_printable(vofs_mount_root(mount))) {
            fputs(" -C ", stdout);
            text_put_word(stdout, vofs_mount_root(mount));
        }
        putchar('\n');
    }
    json_decref(undo);
    return STATUS_DONE;
}

enum exit_status run_rollback(const struct call *call)
{
    const char *given = call->operands[0];
    int result = query_rollback(call->mount, point_for_daemon(call->mount, given).text,
                                call->options[OPTION_FORCE] != NULL);
    if (result == -ETXTBSY)
        return explain_file_in_use(call->mount, "the tree is not rolled back", "try again", NULL);
    return result < 0 ? explain_view_result(NAME_OF_POINT, given, result)
                      : print_undo_hint(call, call->mount, "rollback");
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

enum exit_status run_restore(const struct call *call)
{
    const char *point = call->options[OPTION_AT];
    struct tree_path target;
    if (!point) {
        console_error("restore", "needs --at and a point; 'vofs history PATH' lists some");
        return STATUS_USAGE;
    }
    if (!tree_path_open(call, &target))
        return STATUS_FAILED;
    int result = query_restore(target.mount, point_for_daemon(target.mount, point).text,
                               target.path, call->options[OPTION_FORCE] != NULL,
                               call->options[OPTION_KEEP_TIMES] != NULL);
    const char *cause = result == -ENODATA   ? "did not exist at that point; see 'vofs history'"
                        : result == -ENOTDIR ? "has a file where a directory above it was; restore "
                                               "that directory, or move the file away"
                        : result == -EBUSY   ? "was changed while it was being restored; try again"
                        : result == -ENOSPC
                            ? "does not fit, as it is copied and the point keeps its own; use "
                              "'vofs rollback', which needs no space, or delete files or snapshots"
                            : NULL;
    if (cause)
        console_error(call->operands[0], "%s", cause);
    enum exit_status status =
        cause ? STATUS_FAILED
        : result == -ETXTBSY
            ? explain_file_in_use(target.mount, "the path is not restored", "try again", NULL)
        : result < 0 ? explain_view_result(NAME_OF_POINT, point, result)
                     : print_undo_hint(call, target.mount, "restore");
    vofs_mount_close(target.mount);
    return status;
}
