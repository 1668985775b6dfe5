/* The command undo. It commits a draft that holds the inverse of a step, under the rules of
 * --merge. */
#include "base/console.h"
#include "base/set.h"
#include "base/text.h"
#include "src/cli/output.h"
#include "src/cli/paths.h"
#include "src/history/commands.h"
#include "src/history/outside.h"
#include "src/merge/draft.h"
#include "src/merge/request.h"
#include "src/review/diff.h"
#include "src/tree/chosen_paths.h"
#include "src/tree/step.h"
#include "src/tree/tree_path.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

/* Whether the step is a 'vofs undo' without operands. A series of those walks back through the
 * steps. */
static bool walks_back(const struct history_step *step)
{
    return step->cause == STEP_UNDO && step->note[0] == '\0';
}

/* Whether the step has changed only what is outside the tree by now. If so, it says that. */
static bool pass_over(const struct vofs_mount *mount, const struct history_step *step)
{
    struct outside_part part;
    bool is_whole = outside_part_find(mount, step, &part) == 0 && part.is_whole;
    if (is_whole)
        console_error(NULL,
                      "step %" PRIu64
                      " (%s) changed only paths outside the tree, which stay as they are",
                      step->before.number, step_title_escaped(step).text);
    buffer_free(&part.paths);
    return is_whole;
}

/* Finds the newest step that a series of undos has not taken back, and that is no part of one. An
 * undo that has itself been undone no longer counts. */
static int find_next(const struct vofs_mount *mount, struct history_step *step)
{
    struct set undone = {0};
    int result;
    for (struct view_id version = LIVE_VIEW; (result = step_latest(mount, version, step)) == 0;
         version = step->before) {
        if (set_has(&undone, step->before.number))
            continue;
        if (!walks_back(step) && pass_over(mount, step))
            continue;
        if (!walks_back(step) || (result = set_add(&undone, step->undone)) < 0)
            break;
    }
    set_free(&undone);
    return result;
}

static bool choose_step(const struct call *call, struct history_step *step)
{
    const char *root = vofs_mount_root(call->mount);
    if (call->operands[0])
        return step_find(call->mount, call->operands[0], step) && !pass_over(call->mount, step);
    int result = find_next(call->mount, step);
    if (result == -ENOENT)
        console_error(root, "has no step left to undo; 'vofs log' shows the history that is kept");
    else if (result < 0)
        fail_on_mount(root, result);
    else if (!step->is_exact)
        console_error(root,
                      "its history does not tell the latest step from the changes around it, so "
                      "nothing was undone. "
                      "See them all with 'vofs show %" PRIu64
                      "', and take them all back with 'vofs undo %" PRIu64 "'",
                      step->before.number, step->before.number);
    return result == 0 && step->is_exact;
}

/* Writes the operands of the undo, for its own step: see walks_back(). */
static void write_note(const struct call *call, const struct merge_request *request, char *note,
                       size_t size)
{
    const struct buffer *words = &request->filter->words;
    FILE *out = fmemopen(note, size - 1, "w");
    if (!out)
        return;
    if (call->operands[0] || words->length > 0)
        fputs(request->name, out);
    const char *separator = " -- ";
    for (const char *word = NULL; (word = paths_next(words, word)); separator = " ") {
        fputs(word[0] == FILTER_EXCLUDE ? " --exclude " : separator, out);
        text_put_word(out, word + 1);
    }
    fclose(out);
}

/* Returns the newest step that has undone this one, or one whose `before` is 0. */
static struct history_step find_own_step(const struct vofs_mount *mount, version_t undone)
{
    struct history_step step = {.before = LIVE_VIEW};
    while (step_before(mount, step.before, &step) == 0 && step.before.number > undone)
        if (step.cause == STEP_UNDO && step.undone == undone)
            return step;
    return (struct history_step){0};
}

static bool has_changed_nothing(const struct vofs_mount *mount, const struct history_step *step)
{
    struct differences changes;
    bool is_empty = step_changes(mount, step, &changes) == 0;
    for (size_t i = 0; i < changes.count; i++)
        is_empty &= changes.items[i].aspects == DIFFERS_IN_MTIME;
    differences_free(&changes);
    return is_empty;
}

static void print_outcome(const struct call *call, const struct history_step *step, version_t own)
{
    const char *root = vofs_mount_root(call->mount);
    printf("undid %sstep %" PRIu64 " (%s)", has_chosen_paths(call) ? "a part of " : "",
           step->before.number, step_title_escaped(step).text);
    if (!step->is_exact && step_is_command(step))
        fputs(", with the edits that followed it", stdout);
    if (own != 0)
        printf("; to bring it back, run: vofs undo %" PRIu64, own);
    if (own != 0 && tree_path_needs_directory(call) && text_is_printable(root)) {
        fputs(" -C ", stdout);
        text_put_word(stdout, root);
    }
    putchar('\n');
}

/* Begins a draft that leaves the paths outside the tree alone. Messages and suggested commands show
 * only the user's own filter. */
static enum exit_status begin_inside_tree(struct draft *draft, struct merge_request *request,
                                          const struct history_step *step)
{
    char note[2 * STORE_NOTE_MAX] = "";
    const struct path_filter *chosen = request->filter;
    struct path_filter filter = {0};
    struct outside_part part;
    write_note(request->call, request, note, sizeof note);
    int result = outside_part_find(request->call->mount, step, &part);
    if (result == 0)
        result = outside_part_exclude(&part, chosen, &filter);
    if (result == 0)
        outside_part_tell(&part, chosen);
    request->filter = &filter;
    enum exit_status status =
        result < 0 ? fail_on_mount(request->name, result) : draft_begin(draft, request, note);
    request->filter = chosen;
    path_filter_free(&filter);
    buffer_free(&part.paths);
    return status;
}

static enum exit_status undo_and_report(struct merge_request *request,
                                        const struct history_step *step)
{
    const struct call *call = request->call;
    struct draft draft = {0};
    json_t *report = call->options[OPTION_JSON] ? json_object() : NULL;
    enum exit_status status = begin_inside_tree(&draft, request, step);
    if (status == STATUS_DONE)
        status = draft_commit(&draft, request, report);
    draft_end(&draft);
    bool is_undone = status == STATUS_DONE && !request->is_dry_run;
    struct history_step own_step =
        is_undone ? find_own_step(call->mount, step->before.number) : (struct history_step){0};
    version_t own = own_step.before.number;
    if (report && status != STATUS_FAILED) {
        json_object_update_new(report,
                               json_pack("{sb sI so}", "undone", is_undone, "step",
                                         (json_int_t)step->before.number, "undo_version",
                                         own != 0 ? json_integer((json_int_t)own) : json_null()));
        json_object_set_new(report, "title", json_string(step_title(step).text));
        print_json(json_incref(report));
    } else if (own != 0 && has_changed_nothing(call->mount, &own_step)) {
        printf("nothing was left to undo of step %s (%s)\n", request->name,
               step_title_escaped(step).text);
    } else if (is_undone) {
        print_outcome(call, step, own);
    } else if (status == STATUS_DONE) {
        console_error(NULL, "step %s (%s) would be undone; nothing was changed", request->name,
                      step_title_escaped(step).text);
    }
    json_decref(report);
    return status;
}

static bool check_options(const struct call *call)
{
    if (call->options[OPTION_DRY_RUN] ||
        !(call->options[OPTION_PATCH] || call->options[OPTION_STAT]))
        return check_diff_options(call);
    console_error("undo", "takes --patch and --stat only with --dry-run");
    return false;
}

enum exit_status run_undo(const struct call *call)
{
    char version[24];
    struct path_filter filter = {0};
    struct history_step step;
    struct merge_request request = {.call = call,
                                    .name = version,
                                    .scope = SCOPE_UNDO,
                                    .filter = &filter,
                                    .merges = true,
                                    .is_dry_run = call->options[OPTION_DRY_RUN] != NULL,
                                    .force = call->options[OPTION_FORCE] != NULL};
    enum exit_status status = STATUS_USAGE;
    if (check_options(call) && request_read_preferences(&request) &&
        read_chosen_paths(call, &filter))
        status = choose_step(call, &step) ? STATUS_DONE : STATUS_FAILED;
    if (status == STATUS_DONE) {
        snprintf(version, sizeof version, "%" PRIu64, step.before.number);
        status = undo_and_report(&request, &step);
    }
    path_filter_free(&filter);
    request_free(&request);
    return status;
}
