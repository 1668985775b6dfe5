/* The command run, in the vofs process: begins a transaction, has the command work in it, and
 * decides what becomes of it. */
#include "api/query.h"
#include "api/vofs.h"
#include "base/buffer.h"
#include "base/console.h"
#include "base/text.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/input.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/merge/begin.h"
#include "src/merge/explain.h"
#include "src/merge/merge.h"
#include "src/merge/request.h"
#include "src/review/diff.h"
#include "src/run/child.h"
#include "src/run/commands.h"
#include "src/run/leftovers.h"
#include "src/run/plan.h"
#include "src/run/report.h"
#include "src/tree/differences.h"
#include "src/tree/points.h"
#include "src/tree/submounts.h"
#include "src/tree/views.h"
#include "store/store.h"

#include <errno.h>
#include <jansson.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>
#include <sys/wait.h>
#include <unistd.h>

#define KEPT_OPEN "is kept open, for 'vofs diff' and 'vofs txn commit' or 'abort'"

enum {
    NEARLY_FULL_SHARE = 20 /* a store is nearly full with less than 1/20 of it free */
};

struct run {
    const struct call *call;
    int lease; /* a descriptor of .vofs/query, to which the daemon ties the transaction */
    enum vofs_isolation isolation;
    struct point_text from; /* the point of --from, as the daemon takes it */
    char command[2 * STORE_NOTE_MAX];
    struct buffer image; /* the path of the image, as the daemon gives it */
    struct chosen_name name;
    struct buffer version; /* of the transaction, in decimal, once it is sealed */
    bool has_transaction;

    struct child child;
    int status; /* the status for vofs to end with, in the format of wait(2) */
    struct differences changes;
    json_t *conflicts;
    enum outcome outcome;
};

static bool has_option(const struct run *run, enum option_id id)
{
    return run->call->options[id] != NULL;
}

static int ask_lease(const struct run *run, const char *word)
{
    return query_ask(run->lease, (const char *[]){word, NULL}, NULL);
}

/* Writes the command into `text`, quoted for a shell and cut off if it is too long. */
static void quote_command(const struct call *call, char *text, size_t size)
{
    FILE *out = fmemopen(text, size - 1, "w");
    for (char *const *word = call->operands; out && *word; word++) {
        fputs(word == call->operands ? "" : " ", out);
        text_put_word(out, *word);
    }
    if (out)
        fclose(out);
}

/* A generated name must also differ from those of shelved transactions, so that the advice to
 * reopen one by name stays right. */
static int begin(void *context, const char *name)
{
    const struct run *run = context;
    return query_lease(run->lease, name, !has_option(run, OPTION_NAME), run->isolation,
                       has_option(run, OPTION_FROM) ? run->from.text : NULL, run->command);
}

static int abort_again(void *run, const char *name)
{
    return ask_lease(run, "discard");
}

static bool begin_or_enter(struct run *run)
{
    const char *entered = run->name.text = run->call->options[OPTION_IN];
    const char *from = run->call->options[OPTION_FROM];
    if (from)
        run->from = point_for_daemon(run->call->mount, from);
    quote_command(run->call, run->command, sizeof run->command);
    int result = entered ? query_ask(run->lease, (const char *[]){"enter", entered, NULL}, NULL)
                         : begin_between_git_commands(
                               run->call, &(struct beginner){"run", begin, abort_again, run},
                               run->call->options[OPTION_NAME], &run->name);
    if (result == -EBUSY)
        console_error(entered, "is sealed, as its own run is about to commit or shelve it");
    else if (from)
        explain_begin_result(run->name.text, from, result);
    else
        explain_transaction_result(run->call->mount, run->name.text, result);
    return run->has_transaction = result == 0;
}

/* Checks the result of a request on the lease. Unless it is 0, prints what happened and returns
 * false. */
static bool check_step(struct run *run, int result)
{
    const char *name = run->name.text;
    if (result == -EALREADY || result == -ESTALE) {
        run->outcome = result == -EALREADY ? OUTCOME_COMMITTED : OUTCOME_DISCARDED;
        console_error(name, "was %s by another program during the run",
                      result == -EALREADY ? "committed" : "aborted");
    } else if (result == -EBUSY) {
        console_error(name, KEPT_OPEN ", as a 'vofs run --in' is still working in it");
    } else if (result < 0) {
        fail_on_mount(name, result);
        console_error(name, KEPT_OPEN);
    }
    return result == 0;
}

static bool discard(struct run *run)
{
    bool is_done = check_step(run, ask_lease(run, "discard"));
    if (is_done)
        run->outcome = OUTCOME_DISCARDED;
    return is_done;
}

/* The commit names the transaction by its version too: if another program has ended it, its name
 * may belong to a different one by now. The lease then tells what became of it. */
static bool commit(struct run *run)
{
    struct merge_request request = {
        .call = run->call, .name = run->name.text, .merges = has_option(run, OPTION_MERGE)};
    struct merge_outcome merged = {0};
    snprintf(request.version, sizeof request.version, "%s", (const char *)run->version.data);
    bool may_commit = submounts_allow_commit(run->call->mount, request.name);
    int result = may_commit ? merge_run(&request, &merged) : -ECANCELED;
    bool may_have_ended = result == -ENOENT || !may_commit;
    bool is_committed = (!may_have_ended || check_step(run, ask_lease(run, "leased"))) &&
                        may_commit &&
                        explain_merge(&request, &merged, result, run->conflicts) == STATUS_DONE;
    merge_outcome_free(&merged);
    if (is_committed)
        run->outcome = OUTCOME_COMMITTED;
    return is_committed;
}

static void put_advice(const struct run *run, FILE *out, const char *command)
{
    const char *root = vofs_mount_root(run->call->mount);
    fputs("vofs ", out);
    if (has_option(run, OPTION_DIRECTORY) && text_is_printable(root)) {
        fputs("-C ", out);
        text_put_word(out, root);
        fputc(' ', out);
    }
    fprintf(out, "%s ", command);
    text_put_word(out, run->name.text);
}

static void print_shelved_hint(const struct run *run)
{
    fflush(stdout);
    fputs("vofs: its changes to the tree are shelved; see them with `", stderr);
    put_advice(run, stderr, "diff");
    fputs("`, or go on with `", stderr);
    put_advice(run, stderr, "txn reopen");
    fputs("`\n", stderr);
}

static bool is_nearly_full(const struct run *run)
{
    struct statvfs space;
    return statvfs(vofs_mount_root(run->call->mount), &space) == 0 &&
           space.f_bavail < space.f_blocks / NEARLY_FULL_SHARE;
}

/* Shelves the transaction. It is discarded instead if the mount keeps no history, and kept open if
 * the mirror cannot store a shelved one. Returns false if vofs has failed. */
static bool shelve(struct run *run)
{
    bool may_soon_yield = is_nearly_full(run);
    int result = ask_lease(run, "shelve");
    if (result == -ECANCELED) {
        console_error(NULL, "its changes to the tree are discarded, as the mount has history=off");
        return discard(run);
    }
    if (result == -EPROTONOSUPPORT) {
        console_error(run->name.text, "is kept open and not shelved, as the mirror's vofs is too "
                                      "old for that; see it with 'vofs diff'");
        return true;
    }
    if (!check_step(run, result))
        return false;
    run->outcome = OUTCOME_SHELVED;
    print_shelved_hint(run);
    if (may_soon_yield)
        console_error(NULL, "the store is nearly full, and shelved work yields its space to the "
                            "next writes; to keep this work, reopen it now");
    return true;
}

/* Returns false after printing why. The diff is asked for by name. If the transaction is still open
 * afterwards, that name was its own all along. */
static bool fetch_changes(struct run *run)
{
    int result = differences_fetch(run->call->mount, run->name.text, NULL, &run->changes);
    if (!check_step(run, ask_lease(run, "leased"))) {
        run->changes.count = 0;
        return false;
    }
    if (result < 0)
        fail_on_mount(run->name.text, result);
    return result == 0;
}

/* Whether check_step() has found that another program ended the transaction. */
static bool has_ended(const struct run *run)
{
    return run->outcome == OUTCOME_COMMITTED || run->outcome == OUTCOME_DISCARDED;
}

/* A write error on standard output is not checked here; main() reports it. */
static bool show_changes(const struct run *run)
{
    if (print_diff(run->call, &run->changes) != STATUS_DONE)
        return false;
    if (run->changes.count == 0)
        console_error(NULL, "the diff is empty; it covers only the files in the tree");
    return true;
}

/* If a signal has arrived since the command ended, makes it the run's status and returns true. */
static bool apply_interruption(struct run *run)
{
    if (child_interruption())
        run->status = W_EXITCODE(0, child_interruption());
    return child_interruption() != 0;
}

enum verdict {
    VERDICT_COMMIT,
    VERDICT_DECLINE,
    VERDICT_NONE, /* the changes could not be shown */
};

static enum verdict ask_user(struct run *run)
{
    bool is_shown = show_changes(run) && fflush(stdout) == 0 && !ferror(stdout);
    if (!is_shown && !child_interruption())
        return VERDICT_NONE;
    const char *question = run->status == 0 ? "Commit these changes?"
                                            : "The command failed. Commit these changes anyway?";
    return !child_interruption() && is_confirmed(question) ? VERDICT_COMMIT : VERDICT_DECLINE;
}

/* Commits, shelves or discards the transaction, which must be sealed. Returns false if vofs has
 * failed. */
static bool decide(struct run *run)
{
    if (has_option(run, OPTION_DRY_RUN)) {
        bool is_shown = fetch_changes(run) && (child_interruption() || show_changes(run));
        apply_interruption(run);
        return !has_ended(run) && discard(run) && is_shown;
    }
    bool asks = has_option(run, OPTION_ASK);
    bool needs_changes = asks || has_option(run, OPTION_REPORT);
    enum verdict verdict = run->status == 0 ? VERDICT_COMMIT : VERDICT_DECLINE;
    if (needs_changes && !fetch_changes(run))
        verdict = VERDICT_NONE;
    else if (asks && !child_interruption())
        verdict = ask_user(run);
    if (verdict == VERDICT_NONE) {
        if (!has_ended(run))
            console_error(run->name.text, "is kept open, as its changes could not be shown");
        return false;
    }
    if (!apply_interruption(run) && verdict == VERDICT_COMMIT)
        return commit(run);
    /* A transaction that changed nothing is not worth shelving, and would hide earlier shelved work
     * of the same name. */
    bool is_empty = (needs_changes || fetch_changes(run)) && run->changes.count == 0;
    return !has_ended(run) && (is_empty ? discard(run) : shelve(run));
}

static void print_confinement_hint(const struct run *run)
{
    bool was_interrupted = WIFSIGNALED(run->status) && WTERMSIG(run->status) == SIGINT;
    if (run->status != 0 && run->child.end.was_confined && !was_interrupted)
        console_error(
            NULL, "the command failed, and outside the tree all but temporary files and "
                  "tools' caches and state was read-only; --allow PATH lets it write to a path");
}

/* Deals with the leftovers and the transaction once the command has ended. Returns false if vofs
 * has failed. */
static bool finish_transaction(struct run *run)
{
    run->status = run->child.end.status;
    print_confinement_hint(run);
    bool stays_open = has_option(run, OPTION_KEEP) || has_option(run, OPTION_IN);
    if (!stays_open && leftovers_end(&run->child, run->lease, run->name.text))
        return check_step(run,
                          query_ask(run->lease, (const char *[]){"seal", NULL}, &run->version)) &&
               decide(run);
    if (!check_step(run, ask_lease(run, "leased")))
        return false;
    if (stays_open && !has_option(run, OPTION_IN))
        console_error(run->name.text, KEPT_OPEN);
    return (!has_option(run, OPTION_REPORT) || fetch_changes(run)) && stays_open;
}

static bool run_in_transaction(struct run *run)
{
    const struct call *call = run->call;
    char *directory = view_directory(call->mount, NAME_OF_TRANSACTION, run->name.text);
    struct run_plan plan = {.words = call->operands,
                            .name = run->name.text,
                            .root = vofs_mount_root(call->mount),
                            .transaction = directory,
                            .image = run->image.data,
                            .allowed = &call->allowed,
                            .cuts_network = has_option(run, OPTION_NO_NETWORK)};
    run->outcome = OUTCOME_KEPT;
    if (!directory)
        fail_on_mount(NULL, -ENOMEM);
    bool has_run = directory && child_run(&plan, &run->child);
    free(directory);
    signal(SIGPIPE, SIG_IGN); /* a closed pipe must not kill us with the transaction open */
    bool is_finished = has_run && finish_transaction(run);
    if (!has_run && !has_option(run, OPTION_IN))
        (void)discard(run);
    (void)ask_lease(run, "release");
    child_release(&run->child);
    return is_finished;
}

/* Opens the descriptor that will hold the lease, and asks for the image's path. Also checks that
 * the mount is writable, which it may not be inside another run. */
static bool connect_to_daemon(struct run *run)
{
    const char *root = vofs_mount_root(run->call->mount);
    int result = run->lease = query_open(run->call->mount);
    if (result >= 0)
        result = query_ask(run->lease, (const char *[]){"image", NULL}, &run->image);
    if (result == 0 && access(root, W_OK) < 0 && errno == EROFS)
        result = -EROFS;
    if (result == -EINVAL)
        console_error(root, "is served by an older vofs; unmount it, and mount it again");
    else if (result < 0)
        fail_on_mount(root, result);
    return result == 0;
}

static bool check_options(struct run *run)
{
    bool shows = has_option(run, OPTION_DRY_RUN) || has_option(run, OPTION_ASK);
    if (has_option(run, OPTION_KEEP) + has_option(run, OPTION_DRY_RUN) +
            has_option(run, OPTION_ASK) >
        1)
        console_error("run", "takes only one of --keep, --dry-run and --ask");
    else if (has_option(run, OPTION_IN) &&
             (shows || has_option(run, OPTION_NAME) || has_option(run, OPTION_ISOLATION)))
        console_error("run", "takes no --name, --isolation, --dry-run or --ask with --in, which "
                             "enters a transaction as it is and leaves it open");
    else if (has_option(run, OPTION_MERGE) &&
             (has_option(run, OPTION_KEEP) || has_option(run, OPTION_IN)))
        console_error("run", "takes no --merge with --keep or --in, which do not commit; give it "
                             "to 'vofs txn commit'");
    else if (has_option(run, OPTION_IN) && has_option(run, OPTION_FROM))
        console_error("run", "takes only one of --in and --from");
    else if ((has_option(run, OPTION_PATCH) || has_option(run, OPTION_NUL)) && !shows)
        console_error("run", "takes --patch and -z only with --dry-run or --ask");
    else
        return parse_isolation_option(run->call, &run->isolation) && check_diff_options(run->call);
    return false;
}

static void run_and_report(struct run *run)
{
    const char *given = run->call->options[OPTION_REPORT];
    bool is_ready = connect_to_daemon(run);
    char *path = given ? report_prepare(given, run->image.length > 0 ? run->image.data : "") : NULL;
    if (!is_ready || (given && !path) || !begin_or_enter(run) || !run_in_transaction(run))
        run->status = W_EXITCODE(STATUS_RUN_FAILED, 0);
    struct run_report report = {run->has_transaction ? run->name.text : NULL, run->outcome,
                                exit_status_of(run->status), &run->changes, run->conflicts};
    if (path && !report_write(path, &report))
        run->status = W_EXITCODE(STATUS_RUN_FAILED, 0);
    free(path);
}

enum exit_status run_run(const struct call *call)
{
    struct run run = {.call = call, .child.socket = -1, .status = W_EXITCODE(STATUS_RUN_FAILED, 0)};
    if (!check_options(&run))
        return STATUS_USAGE;
    run.conflicts = json_array();
    run_and_report(&run);
    close(run.lease);
    json_decref(run.conflicts);
    differences_free(&run.changes);
    buffer_free(&run.image);
    buffer_free(&run.version);
    return (enum exit_status)child_propagate_status(run.status);
}
