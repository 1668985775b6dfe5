/* The command run. */
#include "api/query.h"
#include "base/text.h"
#include "src/child.h"
#include "src/cli.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

struct run {
    const struct call *call;
    int lease;
    enum vofs_isolation isolation;
    char command[2 * STORE_NOTE_MAX];
    struct chosen_name name;
};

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

static int begin(void *context, const char *name)
{
    const struct run *run = context;
    return query_lease(run->lease, name, run->isolation, run->command);
}

/* If somebody has ended the transaction, its name may be another's by now. */
static enum exit_status end(const struct run *run, bool commits)
{
    const char *name = run->name.text;
    if (query_ask(run->lease, (const char *[]){"leased", NULL}, NULL) == -ESTALE) {
        console_error(name, "was committed or aborted by another program while the command ran");
        return STATUS_FAILED;
    }
    return commits ? commit_and_tell(run->call->mount, name, 0, NULL)
                   : tell_result(TRANSACTION, name, vofs_txn_abort(run->call->mount, name));
}

static enum exit_status show_changes(const struct run *run)
{
    size_t count;
    enum exit_status status = show_diff(run->call, run->name.text, NULL, &count);
    if (status == STATUS_DONE && count == 0)
        console_error(NULL, "the diff is empty");
    return status;
}

static enum exit_status conclude(const struct run *run, bool succeeded)
{
    const struct call *call = run->call;
    const char *name = run->name.text;
    if (call->options[OPTION_KEEP]) {
        console_error(name, "is kept open, for 'vofs diff' and 'vofs txn commit' or 'abort'");
        return STATUS_DONE;
    }
    bool asks = call->options[OPTION_ASK] && succeeded;
    enum exit_status shown =
        asks || call->options[OPTION_DRY_RUN] ? show_changes(run) : STATUS_DONE;
    if (asks && shown != STATUS_DONE) {
        console_error(name, "is kept open, as its changes could not be shown");
        return shown;
    }
    bool is_declined = asks && !is_confirmed("Commit these changes?");
    enum exit_status ended = end(run, succeeded && !call->options[OPTION_DRY_RUN] && !is_declined);
    if (is_declined && ended == STATUS_DONE)
        console_error(NULL, "nothing is kept");
    return shown != STATUS_DONE ? shown : ended;
}

static bool are_options_sound(struct run *run)
{
    const char *const *options = run->call->options;
    if (!!options[OPTION_KEEP] + !!options[OPTION_DRY_RUN] + !!options[OPTION_ASK] > 1)
        console_error("run", "takes only one of --keep, --dry-run and --ask");
    else if ((options[OPTION_PATCH] || options[OPTION_NUL]) && !options[OPTION_DRY_RUN] &&
             !options[OPTION_ASK])
        console_error("run", "takes --patch and -z only with --dry-run or --ask");
    else
        return take_isolation(run->call, &run->isolation) && are_diff_options_sound(run->call);
    return false;
}

enum exit_status run_run(const struct call *call)
{
    struct run run = {.call = call};
    if (!are_options_sound(&run))
        return STATUS_USAGE;
    quote_command(call, run.command, sizeof run.command);
    const char *root = vofs_mount_root(call->mount);
    run.lease = query_open(call->mount);
    if (run.lease < 0) {
        fail_on_mount(root, run.lease);
        return STATUS_RUN_FAILED;
    }
    int result = choose_name(call->options[OPTION_NAME], "run", begin, &run, &run.name);
    if (result < 0) {
        close(run.lease);
        tell_result(TRANSACTION, run.name.text, result);
        return STATUS_RUN_FAILED;
    }
    char *directory = view_directory(call->mount, TRANSACTION, run.name.text);
    int status = 0;
    result = directory ? child_run(&(struct child_plan){call->operands, root, directory}, &status)
                       : -ENOMEM;
    free(directory);
    signal(SIGPIPE, SIG_IGN); /* a reader that has had enough must not leave the transaction open */
    bool is_concluded = result == 0 && conclude(&run, status == 0) == STATUS_DONE;
    if (result < 0)
        (void)end(&run, false);
    (void)query_release(run.lease);
    close(run.lease);
    return is_concluded ? (enum exit_status)child_follow(status) : STATUS_RUN_FAILED;
}
