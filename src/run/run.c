/* The command run, in the vofs process: checks the options, has the command work in a transaction,
 * and reports the outcome. */
#include "api/query.h"
#include "api/vofs.h"
#include "base/buffer.h"
#include "base/console.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/confine/child.h"
#include "src/confine/tty.h"
#include "src/review/diff.h"
#include "src/run/advice.h"
#include "src/run/commands.h"
#include "src/run/decide.h"
#include "src/run/report.h"
#include "src/run/state.h"
#include "src/run/transaction.h"
#include "src/tree/chosen_paths.h"
#include "src/tree/views.h"

#include <errno.h>
#include <jansson.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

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
    bool is_sealed = !stays_open && transaction_seal(run);
    /* A dry run in the background must neither stop nor disturb the job in the foreground. */
    if (has_option(run, OPTION_ASK) || tty_is_ours(&run->tty))
        tty_reset(&run->tty);
    if (is_sealed)
        return decide(run);
    if (transaction_has_ended(run) || (stays_open && !transaction_check(run)))
        return false;
    if (stays_open && !has_option(run, OPTION_IN))
        console_error(run->name.text, KEPT_OPEN);
    return (!has_option(run, OPTION_REPORT) || transaction_fetch_changes(run)) && stays_open;
}

static bool run_in_transaction(struct run *run)
{
    if (has_option(run, OPTION_ASK) || (has_option(run, OPTION_DRY_RUN) && isatty(STDOUT_FILENO)))
        tty_open(&run->tty);
    tty_save(&run->tty);
    run->outcome = OUTCOME_KEPT;
    bool has_run = transaction_host(run, run->call->operands, false);
    signal(SIGPIPE, SIG_IGN); /* a closed pipe must not kill us with the transaction open */
    bool is_finished = has_run && finish_transaction(run);
    if (!has_run && !has_option(run, OPTION_IN))
        (void)transaction_discard(run);
    transaction_release(run);
    child_release(&run->child);
    tty_close(&run->tty);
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
    if (result == 0 && access(mount_views_root(run->call->mount), W_OK) < 0 && errno == EROFS)
        result = -EROFS;
    if (result == -EINVAL)
        console_error(root, "is served by an older vofs; unmount it, and mount it again");
    else if (result < 0)
        fail_on_mount(root, result);
    return result == 0;
}

static bool read_exclusions(struct run *run)
{
    bool excludes = has_chosen_paths(run->call);
    if (excludes && (has_option(run, OPTION_KEEP) || has_option(run, OPTION_IN)))
        console_error("run", "takes no --exclude with --keep or --in, which do not commit; give it "
                             "to 'vofs txn commit'");
    else if (excludes && run->isolation == VOFS_SERIALIZABLE && !has_option(run, OPTION_DRY_RUN))
        console_error("run", "takes no --exclude with a serializable transaction, which can be "
                             "committed only whole");
    else
        return read_chosen_paths(run->call, &run->filter);
    return false;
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
    else if ((has_option(run, OPTION_PATCH) || has_option(run, OPTION_STAT) ||
              has_option(run, OPTION_NUL)) &&
             !shows)
        console_error("run", "takes --patch, --stat and -z only with --dry-run or --ask");
    else
        return parse_isolation_option(run->call, &run->isolation) &&
               check_diff_options(run->call) && read_exclusions(run);
    return false;
}

static void run_and_report(struct run *run)
{
    const char *given = run->call->options[OPTION_REPORT];
    bool is_ready = connect_to_daemon(run);
    char *path = given ? report_prepare(given, run->image.length > 0 ? run->image.data : "") : NULL;
    if (!is_ready || (given && !path) || !transaction_begin(run) || !run_in_transaction(run))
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
    if (!check_options(&run)) {
        path_filter_free(&run.filter);
        return STATUS_USAGE;
    }
    run.conflicts = json_array();
    run_and_report(&run);
    close(run.lease);
    json_decref(run.conflicts);
    differences_free(&run.changes);
    path_filter_free(&run.filter);
    buffer_free(&run.image);
    buffer_free(&run.version);
    return (enum exit_status)child_propagate_status(run.status);
}
