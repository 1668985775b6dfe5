#include "src/run/transaction.h"

#include "api/query.h"
#include "api/vofs.h"
#include "base/console.h"
#include "base/text.h"
#include "src/cli/output.h"
#include "src/confine/leftovers.h"
#include "src/confine/plan.h"
#include "src/merge/begin.h"
#include "src/merge/explain.h"
#include "src/merge/merge.h"
#include "src/merge/request.h"
#include "src/run/advice.h"
#include "src/tree/points.h"
#include "src/tree/submounts.h"
#include "src/tree/tracked.h"
#include "src/tree/views.h"
#include "store/store.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/statvfs.h>

enum {
    NEARLY_FULL_SHARE = 20 /* a store is nearly full with less than 1/20 of it free */
};

struct beginning {
    const struct run *run;
    struct point_text from; /* the point of --from, as the daemon takes it */
    char command[2 * STORE_NOTE_MAX];
};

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
    const struct beginning *beginning = context;
    const struct run *run = beginning->run;
    return query_lease(run->lease, name, !has_option(run, OPTION_NAME), run->isolation,
                       has_option(run, OPTION_FROM) ? beginning->from.text : NULL,
                       beginning->command);
}

static int abort_again(void *context, const char *name)
{
    const struct beginning *beginning = context;
    return ask_lease(beginning->run, "discard");
}

bool transaction_begin(struct run *run)
{
    struct beginning beginning = {.run = run};
    const char *entered = run->name.text = run->call->options[OPTION_IN];
    const char *from = run->call->options[OPTION_FROM];
    if (from)
        beginning.from = point_for_daemon(run->call->mount, from);
    quote_command(run->call, beginning.command, sizeof beginning.command);
    int result = entered ? query_ask(run->lease, (const char *[]){"enter", entered, NULL}, NULL)
                         : begin_between_git_commands(
                               run->call, &(struct beginner){"run", begin, abort_again, &beginning},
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

bool transaction_discard(struct run *run)
{
    bool is_done = check_step(run, ask_lease(run, "discard"));
    if (is_done)
        run->outcome = OUTCOME_DISCARDED;
    return is_done;
}

/* The request names the transaction by its version too: if another program has ended it, its name
 * may belong to a different one by now. */
struct merge_request transaction_request(const struct run *run)
{
    struct merge_request request = {
        .call = run->call, .name = run->name.text, .merges = has_option(run, OPTION_MERGE)};
    snprintf(request.version, sizeof request.version, "%s", (const char *)run->version.data);
    return request;
}

bool transaction_scan(struct run *run)
{
    bool is_scanned = tracked_scan_again(run->call->mount);
    if (!is_scanned && transaction_check(run))
        console_error(run->name.text, KEPT_OPEN);
    return is_scanned;
}

bool transaction_commit(struct run *run)
{
    struct merge_request request = transaction_request(run);
    struct merge_outcome merged = {0};
    bool may_commit = submounts_allow_commit(run->call->mount, request.name);
    int result = may_commit ? merge_run(&request, &merged) : -ECANCELED;
    bool may_have_ended = result == -ENOENT || !may_commit;
    bool is_committed = (!may_have_ended || transaction_check(run)) && may_commit &&
                        explain_merge(&request, &merged, result, run->conflicts) == STATUS_DONE;
    merge_outcome_free(&merged);
    if (is_committed || result == DIRECTORY_UNFINISHED)
        run->outcome = OUTCOME_COMMITTED;
    return is_committed;
}

static void print_shelved_hint(const struct run *run, const char *what)
{
    fflush(stdout);
    fprintf(stderr, "vofs: %s are shelved; see them with ", what);
    advice_put_command(run, "diff", run->name.text);
    fputs(", or go on with ", stderr);
    advice_put_command(run, "txn reopen", run->name.text);
    fputc('\n', stderr);
}

static bool is_nearly_full(const struct run *run)
{
    struct statvfs space;
    return statvfs(mount_views_root(run->call->mount), &space) == 0 &&
           space.f_bavail < space.f_blocks / NEARLY_FULL_SHARE;
}

static bool shelve(struct run *run, bool is_rest)
{
    bool may_soon_yield = is_nearly_full(run);
    int result = ask_lease(run, "shelve");
    if (result == -ECANCELED && is_rest) {
        console_error(run->name.text, "has the other changes, and " KEPT_OPEN
                                      ", as a mount with history=off shelves nothing");
        return true;
    }
    if (result == -ECANCELED) {
        console_error(NULL, "its changes to the tree are discarded, as the mount has history=off");
        return transaction_discard(run);
    }
    if (result == -EPROTONOSUPPORT) {
        console_error(run->name.text, "is kept open and not shelved, as the mirror's vofs is too "
                                      "old for that; see it with 'vofs diff'");
        return true;
    }
    if (!check_step(run, result))
        return false;
    run->outcome = OUTCOME_SHELVED;
    print_shelved_hint(run, is_rest ? "the other changes" : "its changes to the tree");
    if (may_soon_yield)
        console_error(NULL, "the store is nearly full, and shelved work yields its space to the "
                            "next writes; to keep this work, reopen it now");
    return true;
}

bool transaction_shelve(struct run *run)
{
    return shelve(run, false);
}

bool transaction_shelve_rest(struct run *run)
{
    return shelve(run, true);
}

/* The diff is asked for by name. If the transaction is still open
 * afterwards, that name was its own all along. */
bool transaction_fetch_changes(struct run *run)
{
    differences_free(&run->changes);
    int result = differences_fetch(run->call->mount, run->name.text, NULL, &run->changes);
    if (!transaction_check(run)) {
        run->changes.count = 0;
        return false;
    }
    if (result < 0)
        fail_on_mount(run->name.text, result);
    return result == 0;
}

bool transaction_has_ended(const struct run *run)
{
    return run->outcome == OUTCOME_COMMITTED || run->outcome == OUTCOME_DISCARDED;
}

bool transaction_host(struct run *run, char *const *words, bool is_shell)
{
    const struct call *call = run->call;
    char *directory = view_directory(call->mount, NAME_OF_TRANSACTION, run->name.text);
    struct buffer outside = {0};
    bool is_tracked = mount_is_tracked(call->mount);
    int result = !directory   ? -ENOMEM
                 : is_tracked ? tracked_list_outside(call->mount, &outside)
                              : 0;
    struct run_plan plan = {.words = words,
                            .name = run->name.text,
                            .root = vofs_mount_root(call->mount),
                            .mount = mount_views_root(call->mount),
                            .outside = is_tracked ? &outside : NULL,
                            .transaction = directory,
                            .image = run->image.data,
                            .store = mount_store_directory(call->mount),
                            .allowed = &call->allowed,
                            .cuts_network = has_option(run, OPTION_NO_NETWORK),
                            .may_start_at_top = is_shell};
    if (result < 0)
        fail_on_mount(NULL, result);
    child_release(&run->child);
    bool has_run = result == 0 && child_run(&plan, &run->child);
    buffer_free(&outside);
    free(directory);
    return has_run;
}

bool transaction_check(struct run *run)
{
    return check_step(run, ask_lease(run, "leased"));
}

bool transaction_seal(struct run *run)
{
    if (!leftovers_end(&run->child, run->lease, run->name.text)) {
        (void)transaction_check(run);
        return false;
    }
    run->version.length = 0;
    return check_step(run, query_ask(run->lease, (const char *[]){"seal", NULL}, &run->version));
}

bool transaction_unseal(struct run *run)
{
    return check_step(run, ask_lease(run, "unseal"));
}

void transaction_release(const struct run *run)
{
    (void)ask_lease(run, "release");
}
