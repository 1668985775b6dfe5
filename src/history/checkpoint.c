/* The command checkpoint. hook.c has its form --hook. */
#include "src/history/checkpoint.h"

#include "api/query.h"
#include "base/console.h"
#include "base/text.h"
#include "src/cli/output.h"
#include "src/cli/reports.h"
#include "src/history/commands.h"
#include "src/history/hints.h"
#include "src/tree/tracked.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

bool is_under_run(void)
{
    const char *transaction = getenv("VOFS_TXN");
    return transaction && transaction[0] != '\0';
}

int checkpoint_make(const struct vofs_mount *mount, enum checkpoint_kind kind, const char *label,
                    struct checkpoint *checkpoint)
{
    char number[16];
    char note[STORE_NOTE_MAX + 1];
    struct buffer answer = {0};
    snprintf(number, sizeof number, "%d", (int)kind);
    text_truncate(note, sizeof note, label);
    int result = query_once(mount, (const char *[]){"checkpoint", number, note, NULL}, &answer);
    json_t *json = result == 0 ? json_loads(answer.data, 0, NULL) : NULL;
    *checkpoint = (struct checkpoint){{(version_t)number_of(json, "start")},
                                      {(version_t)number_of(json, "mark")},
                                      json_is_true(json_object_get(json, "lacks_history"))};
    if (result == 0 && !json)
        result = -EPROTO;
    json_decref(json);
    buffer_free(&answer);
    return result;
}

void checkpoint_explain(const struct vofs_mount *mount, int code)
{
    if (code == -ENODATA)
        console_error(vofs_mount_root(mount),
                      "keeps no history, so it has no checkpoints; mount it without history=off");
    else
        fail_on_mount(vofs_mount_root(mount), code);
}

static enum exit_status report(const struct call *call, const struct vofs_mount *mount,
                               const struct checkpoint *made, const char *label)
{
    version_t step = made->start.number;
    bool has_step = step != LIVE_VIEW.number;
    if (call->options[OPTION_JSON])
        return print_json(json_pack("{so ss?}", "step",
                                    has_step ? json_integer((json_int_t)step) : json_null(),
                                    "label", has_step ? label : NULL));
    if (!has_step) {
        puts(made->lacks_history
                 ? "no step was made, as the history has no earlier state; the next one starts here"
                 : "nothing has changed since the last checkpoint, command or snapshot");
        return STATUS_DONE;
    }
    printf("made step %" PRIu64 " (", step);
    text_put_escaped(stdout, label, strlen(label));
    printf("); to undo it, run: vofs undo %" PRIu64, step);
    put_mount_option(stdout, mount);
    putchar('\n');
    return STATUS_DONE;
}

enum exit_status run_checkpoint(const struct call *call)
{
    const char *message = call->options[OPTION_MESSAGE];
    const char *path = call->options[OPTION_DIRECTORY] ? call->options[OPTION_DIRECTORY] : ".";
    struct checkpoint made = {0};
    struct vofs_mount *mount;
    char label[STORE_NOTE_MAX + 1];
    text_truncate(label, sizeof label, message && message[0] != '\0' ? message : DEFAULT_LABEL);
    if (is_under_run()) {
        console_error("checkpoint", "does nothing under 'vofs run', which is one step as a whole");
        return call->options[OPTION_JSON] ? report(call, NULL, &made, label) : STATUS_DONE;
    }
    int result = mount_open_unscanned(path, &mount);
    if (result < 0)
        return fail_on_mount(path, result);
    if (!tracked_scan(mount, SCAN_REQUIRED)) {
        vofs_mount_close(mount);
        return STATUS_FAILED;
    }
    result = checkpoint_make(mount, CHECKPOINT_PLAIN, label, &made);
    if (result < 0)
        checkpoint_explain(mount, result);
    enum exit_status status = result < 0 ? STATUS_FAILED : report(call, mount, &made, label);
    vofs_mount_close(mount);
    return status;
}
