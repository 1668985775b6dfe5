/* The command run: begins a transaction, has the command work in it, and decides what becomes of
 * it.
 */
#include "api/query.h"
#include "base/text.h"
#include "src/run/leftovers.h"
#include "src/run/report.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>
#include <sys/wait.h>
#include <unistd.h>

#define KEPT_OPEN "is kept open, for 'vofs diff' and 'vofs txn commit' or 'abort'"

enum {
    NEARLY_FULL_SHARE = 20
};

struct run {
    const struct call *call;
    int lease;
    enum vofs_isolation isolation;
    char command[2 * STORE_NOTE_MAX];
    struct buffer image; /* its path */
    struct chosen_name name;
    bool has_transaction;

    struct child child;
    int status; /* to end with, as wait(2) has it */
    struct differences changes;
    json_t *conflicts;
    enum outcome outcome;
};

static bool has_option(const struct run *run, enum option_id id)
{
    return run->call->options[id] != NULL;
}

static int tell_lease(const struct run *run, const char *word)
{
    return query_ask(run->lease, (const char *[]){word, NULL}, NULL);
}

/* As a shell would take it, as far as there is room. */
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

/* A name that is made up avoids those of shelved work, so that the advice to reopen it holds. */
static int begin(void *context, const char *name)
{
    const struct run *run = context;
    return query_lease(run->lease, name, !has_option(run, OPTION_NAME), run->isolation,
                       run->command);
}

static bool take_transaction(struct run *run)
{
    const char *entered = run->name.text = run->call->options[OPTION_IN];
    quote_command(run->call, run->command, sizeof run->command);
    int result = entered
                     ? query_ask(run->lease, (const char *[]){"enter", entered, NULL}, NULL)
                     : choose_name(run->call->options[OPTION_NAME], "run", begin, run, &run->name);
    if (result == -EBUSY)
        console_error(entered, "is sealed, as its own run is about to commit or shelve it");
    else
        tell_transaction_result(run->call->mount, run->name.text, result);
    return run->has_transaction = result == 0;
}

/* Takes the result of a step on the lease. False, after saying why, unless that is 0. */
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
    bool is_done = check_step(run, tell_lease(run, "discard"));
    if (is_done)
        run->outcome = OUTCOME_DISCARDED;
    return is_done;
}

/* If somebody has ended the transaction, its name may be another's by now. */
static bool commit(struct run *run)
{
    if (!check_step(run, tell_lease(run, "leased")) ||
        commit_and_tell(run->call->mount, run->name.text, 0, run->conflicts) != STATUS_DONE)
        return false;
    run->outcome = OUTCOME_COMMITTED;
    return true;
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

static void tell_shelved(const struct run *run)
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

/* Shelves the transaction, as far as the mount allows that. */
static bool set_aside(struct run *run)
{
    bool may_soon_yield = is_nearly_full(run);
    int result = tell_lease(run, "shelve");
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
    tell_shelved(run);
    if (may_soon_yield)
        console_error(NULL, "the store is nearly full, and shelved work yields its space to the "
                            "next writes; to keep this work, reopen it now");
    return true;
}

/* False after saying why. */
static bool fetch_changes(struct run *run)
{
    int result = differences_fetch(run->call->mount, run->name.text, NULL, &run->changes);
    if (result < 0)
        fail_on_mount(run->name.text, result);
    return result == 0;
}

/* An error of the output is reported when vofs exits. */
static bool show_changes(const struct run *run)
{
    if (differences_print(run->call, &run->changes) != STATUS_DONE)
        return false;
    if (run->changes.count == 0)
        console_error(NULL, "the diff is empty; it covers only the files in the tree");
    return true;
}

/* Makes a signal that has come since the command's end count as the run's failure. */
static bool take_interruption(struct run *run)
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

/* Ends a transaction that is sealed. Returns false if vofs has failed. */
static bool decide(struct run *run)
{
    if (has_option(run, OPTION_DRY_RUN)) {
        bool is_shown = fetch_changes(run) && (child_interruption() || show_changes(run));
        take_interruption(run);
        return discard(run) && is_shown;
    }
    bool asks = has_option(run, OPTION_ASK);
    bool needs_changes = asks || has_option(run, OPTION_REPORT);
    enum verdict verdict = run->status == 0 ? VERDICT_COMMIT : VERDICT_DECLINE;
    if (needs_changes && !fetch_changes(run))
        verdict = VERDICT_NONE;
    else if (asks && !child_interruption())
        verdict = ask_user(run);
    if (verdict == VERDICT_NONE) {
        console_error(run->name.text, "is kept open, as its changes could not be shown");
        return false;
    }
    if (!take_interruption(run) && verdict == VERDICT_COMMIT)
        return commit(run);
    /* Work that changed nothing is not worth keeping, and would hide earlier work of its name. */
    bool is_empty = (needs_changes || fetch_changes(run)) && run->changes.count == 0;
    return is_empty ? discard(run) : set_aside(run);
}

static void tell_confinement(const struct run *run)
{
    bool was_interrupted = WIFSIGNALED(run->status) && WTERMSIG(run->status) == SIGINT;
    if (run->status != 0 && run->child.end.was_confined && !was_interrupted)
        console_error(
            NULL, "the command failed, and outside the tree all but temporary files and "
                  "tools' caches and state was read-only; --allow PATH lets it write to a path");
}

/* For after the command has ended. Returns false if vofs has failed. */
static bool conclude(struct run *run)
{
    run->status = run->child.end.status;
    tell_confinement(run);
    bool stays_open = has_option(run, OPTION_KEEP) || has_option(run, OPTION_IN);
    if (!stays_open && leftovers_end(&run->child, run->lease, run->name.text))
        return check_step(run, tell_lease(run, "seal")) && decide(run);
    if (!check_step(run, tell_lease(run, "leased")))
        return false;
    if (stays_open && !has_option(run, OPTION_IN))
        console_error(run->name.text, KEPT_OPEN);
    return (!has_option(run, OPTION_REPORT) || fetch_changes(run)) && stays_open;
}

static bool run_in_transaction(struct run *run)
{
    const struct call *call = run->call;
    char *directory = view_directory(call->mount, TRANSACTION, run->name.text);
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
    signal(SIGPIPE, SIG_IGN); /* a reader that has had enough must not leave the transaction open */
    bool is_concluded = has_run && conclude(run);
    if (!has_run && !has_option(run, OPTION_IN))
        (void)discard(run);
    (void)tell_lease(run, "release");
    child_release(&run->child);
    return is_concluded;
}

/* Under another run, this mount may be among what is read-only. */
static bool reach_daemon(struct run *run)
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

static bool are_options_sound(struct run *run)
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
    else if ((has_option(run, OPTION_PATCH) || has_option(run, OPTION_NUL)) && !shows)
        console_error("run", "takes --patch and -z only with --dry-run or --ask");
    else
        return take_isolation(run->call, &run->isolation) && are_diff_options_sound(run->call);
    return false;
}

static void run_and_report(struct run *run)
{
    const char *given = run->call->options[OPTION_REPORT];
    bool is_ready = reach_daemon(run);
    char *path = given ? report_prepare(given, run->image.length > 0 ? run->image.data : "") : NULL;
    if (!is_ready || (given && !path) || !take_transaction(run) || !run_in_transaction(run))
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
    if (!are_options_sound(&run))
        return STATUS_USAGE;
    run.conflicts = json_array();
    run_and_report(&run);
    close(run.lease);
    json_decref(run.conflicts);
    differences_free(&run.changes);
    buffer_free(&run.image);
    return (enum exit_status)child_follow(run.status);
}
