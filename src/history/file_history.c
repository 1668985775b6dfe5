/* The command history. */
#include "api/query.h"
#include "api/vofs.h"
#include "base/buffer.h"
#include "base/console.h"
#include "src/cli/call.h"
#include "src/cli/columns.h"
#include "src/cli/output.h"
#include "src/cli/reports.h"
#include "src/cli/size.h"
#include "src/cli/terminal.h"
#include "src/history/commands.h"
#include "src/history/range.h"
#include "src/history/row.h"
#include "src/review/origin.h"
#include "src/tree/points.h"
#include "src/tree/tracked.h"
#include "src/tree/tree_path.h"

#include <errno.h>
#include <jansson.h>
#include <stdio.h>
#include <string.h>

enum {
    STATE_COLUMNS = sizeof "file, 1023.9 KiB" - 1,
    /* Rows line up as long as a version has no more digits than this. */
    VERSION_COLUMNS = 6,
};

struct state_text {
    char text[48];
};

static struct state_text state_text(const json_t *item)
{
    struct state_text state;
    bool is_file = strcmp(text_of(item, "type"), "file") == 0;
    snprintf(state.text, sizeof state.text, "%s%s%s", text_of(item, "type"), is_file ? ", " : "",
             is_file ? size_format((uint64_t)number_of(item, "size_bytes")).text : "");
    return state;
}

static bool is_only_live(const json_t *item)
{
    return !json_is_integer(json_object_get(item, "version"));
}

static void print_into_pipe(const json_t *item)
{
    if (is_only_live(item))
        printf("%8s  %-*s", "live", (int)strlen("2026-03-01T14:00:00.000000Z"), "now");
    else
        row_put_for_pipe(stdout, (version_t)number_of(item, "version"), log_row_time(item));
    printf("  %s", state_text(item).text);
    if (text_of(item, "snapshot")[0] != '\0')
        printf("  (snapshot %s)", text_of(item, "snapshot"));
    putchar('\n');
}

/* A version that no step is known to have made is shown with the oldest point, if there is one. */
static void print_on_terminal(struct row_printer *printer, const struct vofs_mount *mount,
                              const json_t *item)
{
    const json_t *step = json_object_get(item, "step");
    const json_t *origin = json_is_object(step) ? step : item;
    if (is_only_live(origin)) {
        printf("%s; no history is kept\n", state_text(item).text);
        return;
    }
    char remark[sizeof(struct state_text) + sizeof(struct point_text) + sizeof "  --at "];
    if (strcmp(text_of(item, "type"), "deleted") == 0)
        snprintf(remark, sizeof remark, "deleted");
    else
        snprintf(remark, sizeof remark, "%-*s  %s%s", STATE_COLUMNS, state_text(item).text,
                 is_only_live(item) ? "live" : "--at ",
                 is_only_live(item) ? "" : point_for_user(mount, number_of(item, "version")).text);
    size_t room = row_begin(printer, (version_t)number_of(origin, "version"), log_row_time(origin));
    room = row_put_title(printer, origin == step ? text_of(step, "title") : "(the oldest point)",
                         room, STATE_COLUMNS + strlen("  --at ") + VERSION_COLUMNS);
    columns_put_start(stdout, remark, room);
    putchar('\n');
}

static enum exit_status print_versions(const struct call *call, const struct vofs_mount *mount,
                                       json_t *versions)
{
    if (call->options[OPTION_JSON] || !terminal_is_output())
        return print_items(call, versions, print_into_pipe);
    struct row_printer printer = {.out = stdout};
    pager_begin();
    for (size_t i = json_array_size(versions); i-- > 0 && !ferror(stdout);)
        print_on_terminal(&printer, mount, json_array_get(versions, i));
    pager_end();
    json_decref(versions);
    return STATUS_DONE;
}

static void explain_absence(const struct call *call, struct vofs_mount *mount)
{
    struct call on_mount = *call;
    on_mount.mount = mount;
    console_error(call->operands[0],
                  "is in neither the live tree nor its history; see 'vofs log --deleted'");
    origin_remind(&on_mount);
}

enum exit_status run_history(const struct call *call)
{
    struct tree_path target;
    if (!tree_path_open(call, &target))
        return STATUS_FAILED;
    (void)tracked_scan(target.mount, SCAN_OPTIONAL);
    struct buffer answer = {0};
    int result = query_once(target.mount, (const char *[]){"history", target.path, NULL}, &answer);
    json_t *versions = result == 0 ? json_loads(answer.data, 0, NULL) : NULL;
    buffer_free(&answer);
    enum exit_status status = STATUS_FAILED;
    if (!versions)
        fail_on_mount(call->operands[0], result < 0 ? result : -EPROTO);
    else if (json_array_size(versions) == 0)
        explain_absence(call, target.mount);
    else
        status = print_versions(call, target.mount, json_incref(versions));
    json_decref(versions);
    vofs_mount_close(target.mount);
    return status;
}
