/* The entry point of the vofs program: checks the command line against the table of commands, and
 * runs the command that it names. */
#include "api/query.h"
#include "api/vofs.h"
#include "base/console.h"
#include "base/secret.h"
#include "flash/superblock.h"
#include "src/cli/call.h"
#include "src/cli/exit_status.h"
#include "src/cli/options.h"
#include "src/cli/output.h"
#include "src/confine/child.h"
#include "src/history/commands.h"
#include "src/image/commands.h"
#include "src/main/command_line.h"
#include "src/main/command_table.h"
#include "src/main/completion.h"
#include "src/main/did_you_mean.h"
#include "src/main/help.h"
#include "src/run/commands.h"
#include "src/tree/tracked.h"

#include <errno.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

static void explain_syntax_error(const struct command_line *line, const struct command *command)
{
    if (line->error == SYNTAX_UNKNOWN_OPTION)
        console_error(line->bad_argument, "unknown option%s",
                      did_you_mean_option(command, line->bad_argument).text);
    else
        console_error(line->bad_argument, "%s value",
                      line->error == SYNTAX_UNEXPECTED_VALUE ? "takes no" : "needs a");
}

static bool check_options(const struct command_line *line, const struct command *command)
{
    for (enum option_id id = OPTION_ALLOW; id < OPTIONS; id++) {
        const char *spelling = line->spellings[id];
        if (!spelling || command_takes(command, id))
            continue;
        const char letter[] = {'-', option_forms[id].letter, '\0'};
        console_error(command_name(command).text, "does not take %s%s",
                      spelling[1] == '-' ? option_forms[id].name : letter,
                      did_you_mean_option(command, spelling).text);
        return false;
    }
    if (!line->forbids_repair || !line->call.options[OPTION_REPAIR])
        return true;
    console_error(command->word, "cannot repair with -n");
    return false;
}

/* Moves the paths away from the operands, and returns how many operands are left. If "--" comes
 * before an operand that is needed, it only ends the options. */
static size_t split_off_paths(struct command_line *line, const struct command *command,
                              size_t first)
{
    size_t count = line->word_count - first;
    if (!command->takes_paths || line->words_after_dashes + command->operands.min > count)
        return count;
    size_t operands = count - line->words_after_dashes;
    char **end = line->words + first + operands;
    line->call.paths = memmove(end + 2, end, line->words_after_dashes * sizeof *end);
    line->call.path_count = line->words_after_dashes;
    end[0] = end[1] = NULL;
    return operands;
}

/* Checks the number of operands, and points the call at them. */
static bool check_operands(struct command_line *line, const struct command *command)
{
    size_t first = command->subword ? 2 : 1;
    size_t count = split_off_paths(line, command, first);
    bool has_too_many = count > command->operands.max && command->operands.max != ANY_NUMBER;
    if (count < command->operands.min || has_too_many) {
        console_error(command_name(command).text, "too %s arguments%s",
                      has_too_many ? "many" : "few",
                      has_too_many && command->takes_paths ? "; paths go after --" : "");
        return false;
    }
    line->call.operands = line->words + first;
    line->call.operand_count = count;
    return true;
}

/* run and fsck have their own status for a failure, since for them a status of 1 means something
 * else. */
static enum exit_status failure_status_of(const struct command *command)
{
    return command && command->run == run_run    ? STATUS_RUN_FAILED
           : command && command->run == run_fsck ? STATUS_NOT_CHECKED
                                                 : STATUS_FAILED;
}

static enum exit_status run_command(struct call *call, const struct command *command)
{
    const char *path = call->options[OPTION_DIRECTORY] ? call->options[OPTION_DIRECTORY] : ".";
    /* Ignoring SIGXFSZ turns a limit on file size into an error. run does not ignore it, because
     * its command would inherit that. */
    if (command->run != run_run)
        signal(SIGXFSZ, SIG_IGN);
    struct secret passphrase = {.file = call->options[OPTION_PASSFILE],
                                .prompt = "Passphrase",
                                .is_new = command->run == run_mkfs};
    call->passphrase = &passphrase;
    int result = command->is_on_mount ? mount_open_unscanned(path, &call->mount) : 0;
    if (result == -ENOENT && !call->options[OPTION_DIRECTORY] && !mount_explain(result))
        console_error(NULL, "the working directory has been moved or removed; cd to it anew, or if "
                            "it is gone, to one above it");
    else if (result < 0)
        fail_on_mount(path, result);
    enum scan_need need = command->needs_no_scan ? SCAN_OPTIONAL : SCAN_REQUIRED;
    bool is_ready = result == 0 && (!call->mount || tracked_scan(call->mount, need));
    enum exit_status status = is_ready ? command->run(call) : failure_status_of(command);
    tracked_tell_collisions(call->mount);
    vofs_mount_close(call->mount);
    secret_wipe(&passphrase);
    call->passphrase = NULL;
    return status;
}

/* Handles a line that names no known command: prints an error, or the list of commands. */
static enum exit_status explain_commands(const struct command_line *line)
{
    const char *first = line->words[0];
    const char *group = command_find_group(first) ? first : NULL;
    const char *unknown = line->words[group ? 1 : 0];
    bool wants_help = line->call.options[OPTION_HELP] != NULL;
    bool wants_all = wants_help && first && strcmp(first, "all") == 0;
    if (line->error != SYNTAX_OK) {
        explain_syntax_error(line, &no_command);
    } else if (unknown && !wants_all) {
        console_error(unknown, "unknown command%s", did_you_mean_command(group, unknown).text);
    } else {
        FILE *out = wants_help ? stdout : stderr;
        if (first)
            help_list(out, group);
        else
            help_overview(out);
        return wants_help ? STATUS_DONE : STATUS_USAGE;
    }
    fprintf(stderr, "'vofs %s%s--help' lists the commands.\n", group ? group : "",
            group ? " " : "");
    return STATUS_USAGE;
}

static enum exit_status dispatch(struct command_line *line, const struct command *command)
{
    /* After a command, --version is more likely an attempt to name a point, so it is refused
     * there. */
    if (line->error == SYNTAX_OK && line->call.options[OPTION_VERSION] &&
        (line->helper || line->word_count == 0)) {
        printf("vofs %s, format %d\n", vofs_version(), FLASH_FORMAT);
        return STATUS_DONE;
    }
    if (!command)
        return explain_commands(line);
    if (line->error != SYNTAX_OK) {
        explain_syntax_error(line, command);
    } else if (line->call.options[OPTION_HELP]) {
        help_command(stdout, command, line->helper);
        return STATUS_DONE;
    } else if (check_options(line, command) && check_operands(line, command)) {
        return line->is_fake ? STATUS_DONE : run_command(&line->call, command);
    }
    help_usage(stderr, command, line->helper);
    return STATUS_USAGE;
}

static bool is_hook(const struct command_line *line, const struct command *command)
{
    return command && command->run == run_checkpoint && !line->call.options[OPTION_HELP] &&
           (line->call.options[OPTION_HOOK] ||
            (line->error != SYNTAX_OK && option_find(line->bad_argument) == OPTION_HOOK));
}

/* A hook that fails blocks its agent. A mistake in the line is therefore told but not refused, and
 * output that cannot be written is no failure. */
static enum exit_status dispatch_hook(struct command_line *line, const struct command *command)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    if (line->error != SYNTAX_OK)
        explain_syntax_error(line, command);
    else if (line->call.options[OPTION_MESSAGE])
        console_error("--hook", "takes the label from the agent, and not from -m");
    else
        (void)(check_options(line, command) && check_operands(line, command));
    enum exit_status status = run_checkpoint_hook(&line->call);
    command_line_free(line);
    return status;
}

int main(int argc, char **argv)
{
    console_init();
    bool completes = argc == 5 && strcmp(argv[1], "--complete") == 0;
    mount_set_manner(completes ? MANNER_PASSIVE : MANNER_COMMAND);
    if (completes)
        return (int)complete(argv[2], argv[3], argv[4]);
    child_init();
    struct command_line line;
    int result = command_line_parse(argc, argv, &line);
    if (result == 0 && (result = command_line_enter_namespace(&line)) < 0) {
        console_error(line.namespace_path, "that mount namespace cannot be entered: %s",
                      strerror(-result));
        command_line_free(&line);
        return STATUS_NOT_MOUNTED;
    }
    if (result < 0 || command_line_adapt_to_mount_8(&line) < 0) {
        command_line_free(&line);
        return (int)fail_on_mount(NULL, -ENOMEM);
    }
    command_line_convert_help(&line);
    const struct command *command = command_find(line.words[0], line.words[1]);
    if (is_hook(&line, command))
        return (int)dispatch_hook(&line, command);
    enum exit_status status = dispatch(&line, command);
    if ((fflush(stdout) != 0 || ferror(stdout)) && status == STATUS_DONE) {
        console_error("standard output", "cannot be written");
        status = failure_status_of(command);
    }
    if (status == STATUS_FAILED && line.call.is_for_mount_8)
        status = STATUS_NOT_MOUNTED;
    else if (status == STATUS_USAGE && line.helper)
        status = line.helper->usage_status;
    command_line_free(&line);
    return (int)status;
}
