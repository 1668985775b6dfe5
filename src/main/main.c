/* The vofs command: checks the command line, and runs what it names. */
#include "src/main/completion.h"
#include "src/main/help.h"
#include "src/run/child.h"
#include "src/main/did_you_mean.h"

#include <errno.h>
#include <signal.h>
#include <string.h>

static void tell_fault(const struct line *line, const struct command *command)
{
    if (line->fault == FAULT_UNKNOWN)
        console_error(line->faulty, "unknown option%s", suggest_option(command, line->faulty).text);
    else
        console_error(line->faulty, "%s value",
                      line->fault == FAULT_HAS_VALUE ? "takes no" : "needs a");
}

static bool are_options_taken(const struct line *line, const struct command *command)
{
    for (enum option_id id = OPTION_ALLOW; id < OPTIONS; id++) {
        const char *spelling = line->spellings[id];
        if (!spelling || command_takes(command, id))
            continue;
        const char letter[] = {'-', option_forms[id].letter, '\0'};
        console_error(command_name(command).text, "does not take %s%s",
                      spelling[1] == '-' ? option_forms[id].name : letter,
                      suggest_option(command, spelling).text);
        return false;
    }
    if (!line->forbids_repair || !line->call.options[OPTION_REPAIR])
        return true;
    console_error(command->word, "cannot repair with -n");
    return false;
}

static bool take_operands(struct line *line, const struct command *command)
{
    size_t first = command->subword ? 2 : 1;
    size_t count = line->word_count - first;
    bool has_too_many = count > command->operands.max && command->operands.max != ANY_NUMBER;
    if (count < command->operands.min || has_too_many) {
        console_error(command_name(command).text, "too %s arguments",
                      has_too_many ? "many" : "few");
        return false;
    }
    line->call.operands = line->words + first;
    line->call.operand_count = count;
    return true;
}

/* For run and fsck, the usual status of a failure means something else. */
static enum exit_status failure_of(const struct command *command)
{
    return command && command->run == run_run    ? STATUS_RUN_FAILED
           : command && command->run == run_fsck ? STATUS_NOT_CHECKED
                                                 : STATUS_FAILED;
}

static enum exit_status run_command(struct call *call, const struct command *command)
{
    const char *path = call->options[OPTION_DIRECTORY] ? call->options[OPTION_DIRECTORY] : ".";
    if (command->run != run_run) /* the command that it runs would inherit this */
        signal(SIGXFSZ, SIG_IGN);
    struct secret passphrase = {.file = call->options[OPTION_PASSFILE],
                                .prompt = "Passphrase",
                                .is_new = command->run == run_mkfs};
    call->passphrase = &passphrase;
    int result = command->is_on_mount ? vofs_mount_open(path, &call->mount) : 0;
    if (result == -ENOENT && !call->options[OPTION_DIRECTORY])
        console_error(NULL, "the working directory has been moved or removed; cd to it anew");
    else if (result < 0)
        fail_on_mount(path, result);
    enum exit_status status = result < 0 ? failure_of(command) : command->run(call);
    vofs_mount_close(call->mount);
    secret_wipe(&passphrase);
    call->passphrase = NULL;
    return status;
}

/* For a line that names no command. */
static enum exit_status explain_commands(const struct line *line)
{
    const char *first = line->words[0];
    const char *group = command_find_group(first) ? first : NULL;
    const char *unknown = line->words[group ? 1 : 0];
    if (line->fault != FAULT_NONE) {
        tell_fault(line, &no_command);
    } else if (unknown) {
        console_error(unknown, "unknown command%s", suggest_command(group, unknown).text);
    } else {
        help_list(line->call.options[OPTION_HELP] ? stdout : stderr, group);
        return line->call.options[OPTION_HELP] ? STATUS_DONE : STATUS_USAGE;
    }
    fprintf(stderr, "'vofs %s%s--help' lists the commands.\n", group ? group : "",
            group ? " " : "");
    return STATUS_USAGE;
}

static enum exit_status run_line(struct line *line, const struct command *command)
{
    /* After a command, --version would rather be a try at naming a point. */
    if (line->fault == FAULT_NONE && line->call.options[OPTION_VERSION] &&
        (line->guise || line->word_count == 0)) {
        printf("vofs %s, format %d\n", vofs_version(), FLASH_FORMAT);
        return STATUS_DONE;
    }
    if (!command)
        return explain_commands(line);
    if (line->fault != FAULT_NONE) {
        tell_fault(line, command);
    } else if (line->call.options[OPTION_HELP]) {
        help_command(stdout, command, line->guise);
        return STATUS_DONE;
    } else if (are_options_taken(line, command) && take_operands(line, command)) {
        return line->only_pretends ? STATUS_DONE : run_command(&line->call, command);
    }
    help_usage(stderr, command, line->guise);
    return STATUS_USAGE;
}

int main(int argc, char **argv)
{
    console_init();
    if (argc == 5 && strcmp(argv[1], "--complete") == 0)
        return (int)complete(argv[2], argv[3], argv[4]);
    child_init();
    struct line line;
    if (line_read(argc, argv, &line) < 0 || line_answer_to_mount(&line) < 0) {
        line_free(&line);
        return (int)fail_on_mount(NULL, -ENOMEM);
    }
    line_take_help(&line);
    const struct command *command = command_find(line.words[0], line.words[1]);
    enum exit_status status = run_line(&line, command);
    if ((fflush(stdout) != 0 || ferror(stdout)) && status == STATUS_DONE) {
        console_error("standard output", "cannot be written");
        status = failure_of(command);
    }
    if (status == STATUS_FAILED && line.call.is_for_mount_8)
        status = STATUS_NOT_MOUNTED;
    else if (status == STATUS_USAGE && line.guise)
        status = line.guise->usage_status;
    line_free(&line);
    return (int)status;
}
