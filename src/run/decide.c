#include "src/run/decide.h"

#include "base/console.h"
#include "src/cli/output.h"
#include "src/run/advice.h"
#include "src/run/ask.h"
#include "src/run/deletions.h"
#include "src/run/partial.h"
#include "src/run/transaction.h"
#include "src/run/verdict.h"
#include "src/tree/tracked.h"

#include <sys/wait.h>
#include <unistd.h>

/* If a signal has arrived since the command ended, makes it the run's status and returns true. */
static bool apply_interruption(struct run *run)
{
    if (child_interruption())
        run->status = W_EXITCODE(0, child_interruption());
    return child_interruption() != 0;
}

static bool show_and_discard(struct run *run)
{
    bool is_shown = transaction_fetch_changes(run) && (child_interruption() || show_changes(run));
    int result = is_shown ? differences_filter(&run->changes, &run->filter) : 0; /* for --report */
    if (result < 0)
        fail_on_mount(NULL, result);
    apply_interruption(run);
    return !transaction_has_ended(run) && transaction_discard(run) && is_shown && result == 0;
}

static bool tells_deletions(const struct run *run)
{
    return !has_option(run, OPTION_ASK) && isatty(STDERR_FILENO);
}

static bool commit_whole(struct run *run)
{
    struct deletions deletions = tells_deletions(run)
                                     ? deletions_find(run->call->mount, &run->changes)
                                     : (struct deletions){0};
    bool is_committed = transaction_commit(run);
    if (is_committed)
        deletions_tell(run, deletions);
    return is_committed;
}

static bool commit_without_excluded(struct run *run)
{
    struct partial partial;
    bool is_done = partial_begin(run, &run->filter, &partial);
    struct deletions deletions = is_done && tells_deletions(run)
                                     ? deletions_find(run->call->mount, &partial.draft.changes)
                                     : (struct deletions){0};
    if (is_done && partial_commit(run, &partial)) {
        is_done = partial_shelve_rest(run);
        deletions_tell(run, deletions);
    } else {
        is_done = false;
        if (transaction_check(run))
            console_error(run->name.text, KEPT_OPEN);
    }
    partial_end(&partial);
    return is_done;
}

/* A part has to be copied, so the transaction is committed whole if --exclude leaves out
 * nothing. */
static bool commit(struct run *run)
{
    if (!transaction_scan(run))
        return false;
    if (path_filter_is_empty(&run->filter))
        return commit_whole(run);
    struct differences chosen;
    bool is_known = partial_select(run, &run->filter, &chosen);
    size_t count = chosen.count;
    differences_free(&chosen);
    if (!is_known)
        return false;
    if (count == run->changes.count)
        return commit_whole(run);
    if (count > 0)
        return commit_without_excluded(run);
    console_error(NULL, "nothing is committed, as --exclude leaves out every change");
    return transaction_shelve_rest(run);
}

/* A transaction that changed nothing is not worth shelving, and would hide earlier shelved work of
 * the same name. */
static bool decline(struct run *run, bool has_changes)
{
    bool is_empty = (has_changes || transaction_fetch_changes(run)) && run->changes.count == 0;
    return !transaction_has_ended(run) &&
           (is_empty ? transaction_discard(run) : transaction_shelve(run));
}

static bool keep(struct run *run)
{
    bool is_open = transaction_check(run);
    if (is_open)
        console_error(run->name.text, KEPT_OPEN);
    return is_open;
}

bool decide(struct run *run)
{
    if (has_option(run, OPTION_DRY_RUN))
        return show_and_discard(run);
    bool asks = has_option(run, OPTION_ASK);
    bool needs_changes =
        asks || has_option(run, OPTION_REPORT) || !path_filter_is_empty(&run->filter);
    bool fetches = needs_changes || tells_deletions(run);
    bool has_changes = fetches && transaction_fetch_changes(run);
    if (transaction_has_ended(run))
        return false;
    if (needs_changes && !has_changes) {
        console_error(run->name.text, "is kept open, as its changes could not be shown");
        return false;
    }
    enum verdict verdict = asks               ? ask_user(run)
                           : run->status == 0 ? VERDICT_COMMIT
                                              : VERDICT_DECLINE;
    if (verdict == VERDICT_DONE || verdict == VERDICT_FAILED)
        return verdict == VERDICT_DONE;
    if (apply_interruption(run) || verdict == VERDICT_DECLINE)
        return decline(run, has_changes);
    return verdict == VERDICT_KEEP ? keep(run) : commit(run);
}
