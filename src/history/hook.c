/* 'vofs checkpoint --hook', which a coding agent runs before and after each of its tools. Whatever
 * goes wrong is told on standard error only, since an agent takes anything else for a refusal of
 * the tool. */
#include "api/query.h"
#include "base/json.h"
#include "base/text.h"
#include "fs/reserved.h"
#include "src/cli/output.h"
#include "src/cli/paths.h"
#include "src/cli/reports.h"
#include "src/history/checkpoint.h"
#include "src/history/commands.h"
#include "src/history/deletions.h"
#include "src/history/hints.h"
#include "src/history/hook_event.h"
#include "src/tree/step.h"
#include "src/tree/tree_path.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Each name is in quotes and escaped, so that none can pass for a sentence of the message. */
static void put_name(FILE *out, const char *path)
{
    if (text_needs_quotes(path, true))
        text_put_quoted_for(out, path, true);
    else
        fprintf(out, "\"%s\"", path);
}

static void put_deletions(FILE *out, const struct vofs_mount *mount, version_t step,
                          const struct deletions *deletions)
{
    fprintf(out, "%svofs: this tool call deleted %zu file%s from the project: ",
            ftell(out) > 0 ? "\n" : "", deletions->count, deletions->count == 1 ? "" : "s");
    for (size_t i = 0; i < DELETION_EXAMPLES && deletions->examples[i]; i++) {
        fputs(i > 0 ? ", " : "", out);
        put_name(out, deletions->examples[i]);
    }
    if (deletions->count > DELETION_EXAMPLES)
        fprintf(out, " and %zu more", deletions->count - DELETION_EXAMPLES);
    fprintf(out, ". If that was a mistake, run `vofs undo %" PRIu64, step);
    put_mount_option(out, mount);
    fputs("`, which takes back that step and keeps later work. If it was meant, do nothing.", out);
}

/* Writes a line for each of the checkpoint's steps that has deleted files. */
static int put_context(FILE *out, const struct vofs_mount *mount, const struct checkpoint *made)
{
    struct history_step step = {.before = made->mark};
    int result = 0;
    while (result == 0 && step.before.number > made->start.number &&
           (result = step_before(mount, step.before, &step)) == 0) {
        if (step.cause != STEP_CHECKPOINT)
            continue;
        struct differences changes;
        result = step_changes(mount, &step, &changes);
        struct deletions deletions =
            result == 0 ? deletions_find(mount, &changes) : (struct deletions){0};
        if (deletions.count > 0)
            put_deletions(out, mount, step.before.number, &deletions);
        differences_free(&changes);
    }
    return result;
}

/* Returns the answer that tells the agent of deleted files, or NULL if there are none. */
static json_t *answer_for(const json_t *event, const struct vofs_mount *mount,
                          const struct checkpoint *made)
{
    char *context = NULL;
    size_t size = 0;
    FILE *out = open_memstream(&context, &size);
    int result = out ? put_context(out, mount, made) : -ENOMEM;
    if (out && fclose(out) != 0)
        result = -ENOMEM;
    if (result < 0)
        fail_on_mount(vofs_mount_root(mount), result);
    json_t *answer =
        context && size > 0
            ? json_pack("{s{ss so}}", "hookSpecificOutput", "hookEventName",
                        text_of(event, "hook_event_name"), "additionalContext", text_json(context))
            : NULL;
    /* Copilot, whose events have this member, looks at the top level. Codex refuses it there. */
    if (answer && json_object_get(event, "tool_result"))
        json_object_set_new(answer, "additionalContext", text_json(context));
    free(context);
    return answer;
}

/* Opens the tree that the agent works in, and goes to the agent's directory, from which a command
 * that is suggested must work. The tool may have deleted that directory. Returns NULL outside a
 * tree, and in the directory of a snapshot or a transaction. */
static struct vofs_mount *enter_tree(const struct call *call, const json_t *event)
{
    const char *cwd = text_of(event, "cwd");
    const char *given = call->options[OPTION_DIRECTORY];
    char directory[PATH_MAX + sizeof "/."];
    struct tree_path target;
    snprintf(directory, sizeof directory, "%s/.", given ? given : cwd[0] != '\0' ? cwd : ".");
    int result = tree_path_locate(directory, &target);
    if (result < 0 && result != -EMEDIUMTYPE)
        fail_on_mount(directory, result);
    if (result < 0)
        return NULL;
    bool is_live = !path_within(target.path, FS_CONTROL_NAME);
    if (is_live && (cwd[0] == '\0' || chdir(cwd) == 0 || chdir("/") == 0))
        return target.mount;
    vofs_mount_close(target.mount);
    return NULL;
}

/* An event that cannot be read, like any that does not follow a tool, still keeps the state. */
static json_t *serve(const struct call *call, const json_t *event)
{
    /* A tool that only reads may run beside one that writes, and must not split its step. */
    struct vofs_mount *mount =
        is_under_run() || hook_event_only_reads(event) ? NULL : enter_tree(call, event);
    if (!mount)
        return NULL;
    struct checkpoint made;
    enum checkpoint_kind kind =
        hook_event_is_after_tool(event) ? CHECKPOINT_AFTER_TOOL : CHECKPOINT_BEFORE_TOOL;
    /* Nobody reads a hook's messages, so any collisions are left for the next command to tell. */
    int result = mount_scan_once(mount);
    if (result == 0)
        result = checkpoint_make(mount, kind, hook_event_label(event, vofs_mount_root(mount)).text,
                                 &made);
    if (result < 0)
        checkpoint_explain(mount, result);
    json_t *answer = result == 0 && made.start.number != LIVE_VIEW.number
                         ? answer_for(event, mount, &made)
                         : NULL;
    vofs_mount_close(mount);
    return answer;
}

enum exit_status run_checkpoint_hook(const struct call *call)
{
    json_t *event = hook_event_read();
    (void)!freopen("/dev/null", "r", stdin); /* so that nothing can ask a question */
    json_t *answer = serve(call, event);
    char *text = answer ? json_dumps(answer, JSON_ENSURE_ASCII) : NULL;
    puts(text ? text : "{}");
    free(text);
    json_decref(answer);
    json_decref(event);
    return STATUS_DONE;
}
