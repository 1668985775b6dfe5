/* The vofs command: reads the command line and runs what it names. Under the names mkfs.vofs,
 * mount.vofs and fsck.vofs it takes the arguments that mkfs(8), mount(8) and fsck(8) hand on. */
#include "src/child.h"
#include "src/commands.h"

#include <errno.h>
#include <getopt.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    SPARE_WORDS = 4, /* for that of a guise, and the NULLs after the last */
    /* What getopt returns. An option_id comes as LONG_OPTION plus itself. */
    WORD = 1,
    LONG_OPTION = 256,
};

#define LONG(id, name, argument) [OPTION_##id] = {name, argument, NULL, LONG_OPTION + OPTION_##id}

static const struct option long_options[] = {
    LONG(ASK, "ask", no_argument),
    LONG(AT, "at", required_argument),
    LONG(BAD_BLOCKS, "bad-blocks", required_argument),
    LONG(BITS, "bits", required_argument),
    LONG(BLOCK, "block", required_argument),
    LONG(COMPRESS, "compress", required_argument),
    LONG(CONTAINER, "container", required_argument),
    LONG(CYCLES, "cycles", required_argument),
    LONG(DIE, "die", required_argument),
    [OPTION_DIRECTORY] = {"directory", required_argument, NULL, 'C'},
    LONG(DRY_RUN, "dry-run", no_argument),
    LONG(ENCRYPT, "encrypt", no_argument),
    LONG(ENDURANCE, "endurance", required_argument),
    LONG(FAILURES, "failures", required_argument),
    LONG(FORCE, "force", no_argument),
    LONG(FOREGROUND, "foreground", no_argument),
    LONG(FOREVER, "forever", no_argument),
    LONG(FROM, "from", required_argument),
    LONG(HISTORY, "history", no_argument),
    LONG(INTERRUPTED, "interrupted", no_argument),
    LONG(ISOLATION, "isolation", required_argument),
    LONG(JSON, "json", no_argument),
    LONG(KEEP, "keep", no_argument),
    LONG(KEY, "key", required_argument),
    LONG(LISTEN, "listen", required_argument),
    LONG(NAME, "name", required_argument),
    LONG(NEW_PASSFILE, "new-passfile", required_argument),
    LONG(NUL, "null", no_argument),
    [OPTION_OPTIONS] = {"options", required_argument, NULL, 'o'},
    LONG(PARITY, "parity", required_argument),
    LONG(PASSFILE, "passfile", required_argument),
    LONG(PATCH, "patch", no_argument),
    LONG(PREFER, "prefer", required_argument),
    LONG(READS, "reads", required_argument),
    LONG(REPAIR, "repair", no_argument),
    LONG(RUN, "run", required_argument),
    LONG(SEED, "seed", required_argument),
    LONG(SIZE, "size", required_argument),
    LONG(SVG, "svg", required_argument),
    LONG(TIME, "time", required_argument),
    LONG(ZEROS, "zeros", no_argument),
    {"help", no_argument, NULL, 'h'},
    {"version", no_argument, NULL, 'V'},
    {0},
};

static struct guise {
    const char *program;
    char command[8];
    const char *letters; /* for getopt */
    enum exit_status usage_status;
} guises[] = {
    {"mkfs.vofs", "mkfs", "-:hV", STATUS_USAGE},
    {"mount.vofs", "mount", "-:hVo:fnst:v", STATUS_FAILED},
    {"fsck.vofs", "fsck", "-:hVC::afnpy", STATUS_FSCK_USAGE},
    {NULL, "", "-:hVC:fo:z", STATUS_USAGE},
};

#define MOUNT_GUISE (&guises[1])

struct line {
    struct guise *guise;
    char **words;
    size_t word_count;
    struct call call;
    char *mount_options; /* those of every -o, joined */
    bool wants_help, wants_version, only_pretends, is_sloppy;
};

static void add_word(struct line *line, char *word)
{
    line->words[line->word_count++] = word;
}

static bool is_run(const struct line *line)
{
    return line->words[0] && strcmp(line->words[0], "run") == 0;
}

static void add_mount_options(struct line *line, const char *before, const char *after)
{
    char *joined;
    if (asprintf(&joined, "%s,%s,%s", before, line->mount_options ? line->mount_options : "",
                 after) < 0)
        exit(fail_on_mount(NULL, -ENOMEM));
    free(line->mount_options);
    line->mount_options = joined;
    line->call.options[OPTION_OPTIONS] = joined;
}

static void take_option(struct line *line, int option, const char *value)
{
    const char *command = line->guise->program ? line->guise->command : NULL;
    if (option >= LONG_OPTION)
        line->call.options[option - LONG_OPTION] = value;
    else if (option == WORD)
        add_word(line, optarg);
    else if (option == 'C' && !command)
        line->call.options[OPTION_DIRECTORY] = value;
    else if (option == 'o')
        add_mount_options(line, "", value);
    else if (option == 'f' && !command)
        line->call.options[OPTION_FOREGROUND] = value;
    else if (option == 'f')
        line->only_pretends = strcmp(command, "mount") == 0;
    else if (option == 's')
        line->is_sloppy = true;
    else if (option == 'z')
        line->call.options[OPTION_NUL] = value;
    else if (option == 'y')
        line->call.options[OPTION_REPAIR] = value;
    line->wants_help |= option == 'h';
    line->wants_version |= option == 'V';
}

static bool read_line(int argc, char **argv, struct line *line)
{
    line->guise = guises;
    while (line->guise->program && strcmp(line->guise->program, basename(argv[0])) != 0)
        line->guise++;
    if (line->guise->program)
        add_word(line, line->guise->command);
    /* The options after the first word of a command to run are that command's. */
    while (!is_run(line) || line->word_count < 2) {
        const char *argument = argv[optind];
        int option = getopt_long(argc, argv, line->guise->letters, long_options, NULL);
        if (option == -1)
            break;
        if (option == '?' || option == ':') {
            console_error(argument, "%s; see 'vofs --help'",
                          option == ':' ? "needs a value" : "unknown option");
            return false;
        }
        take_option(line, option, optarg ? optarg : "");
    }
    while (optind < argc)
        add_word(line, argv[optind++]);
    return true;
}

/* For the type fuse.vofs, mount(8) runs 'vofs IMAGE DIR -o OPTIONS'. */
static void answer_to_mount(struct line *line)
{
    if (!line->guise->program && line->word_count == 2 && line->mount_options &&
        strcmp(line->words[0], MOUNT_GUISE->command) != 0 &&
        !command_find(line->words[0], line->words[1])) {
        memmove(line->words + 1, line->words, line->word_count++ * sizeof line->words[0]);
        line->guise = MOUNT_GUISE;
        line->words[0] = line->guise->command;
    }
    if (line->guise != MOUNT_GUISE || !line->words[1])
        return;
    /* mount(8) says only nodev and nosuid, where libfuse would have to be told the opposite. */
    if (getuid() == 0)
        add_mount_options(line, "dev,suid", "");
    if (line->is_sloppy)
        add_mount_options(line, "sloppy", "");
    /* mount(8) leaves nofail to its helper. */
    if (has_mount_option(&line->call, "nofail") && !backing_path_is_rbd(line->words[1]) &&
        access(line->words[1], F_OK) < 0 && errno == ENOENT)
        line->only_pretends = true;
}

static bool fit_call(struct line *line, const struct command *command)
{
    uint64_t taken = command->options;
    if (command->place != ON_IMAGE)
        taken |= TAKES(DIRECTORY) | TAKES(JSON);
    for (enum option_id id = OPTION_ASK; id < OPTIONS; id++) {
        if (line->call.options[id] && !(taken >> id & 1)) {
            console_error(command->name, "does not take --%s", long_options[id].name);
            return false;
        }
    }
    size_t first = strchr(command->name, ' ') ? 2 : 1;
    size_t count = line->word_count - first;
    bool has_too_many = count > command->operands_max && command->operands_max != ANY_NUMBER;
    if (count < command->operands_min || has_too_many) {
        console_error(command->name, "too %s arguments", has_too_many ? "many" : "few");
        return false;
    }
    line->call.operands = line->words + first;
    line->call.operand_count = count;
    return true;
}

static enum exit_status run_command(struct call *call, const struct command *command)
{
    const char *path = call->options[OPTION_DIRECTORY] ? call->options[OPTION_DIRECTORY] : ".";
    bool runs = command->run == run_run;
    if (!runs) /* the command that it runs would inherit this */
        signal(SIGXFSZ, SIG_IGN);
    struct secret passphrase = {.file = call->options[OPTION_PASSFILE],
                                .prompt = "Passphrase",
                                .is_new = command->run == run_mkfs};
    call->passphrase = &passphrase;
    int result = command->place == ON_MOUNT ? vofs_mount_open(path, &call->mount) : 0;
    bool is_adrift = result == -ENOENT && !call->options[OPTION_DIRECTORY];
    if (is_adrift)
        console_error(NULL, "the working directory has been moved or removed; cd to it anew");
    enum exit_status status = is_adrift    ? STATUS_FAILED
                              : result < 0 ? fail_on_mount(path, result)
                                           : command->run(call);
    vofs_mount_close(call->mount);
    secret_wipe(&passphrase);
    call->passphrase = NULL;
    return result < 0 && runs ? STATUS_RUN_FAILED : status;
}

static enum exit_status explain_usage(const struct line *line)
{
    FILE *out = line->wants_help ? stdout : stderr;
    const char *first = line->words[0];
    if (commands_list(out, first) == 0) {
        console_error(first, "unknown command; see 'vofs --help'");
        return STATUS_USAGE;
    }
    if (first && line->words[1] && !line->wants_help)
        console_error(line->words[1], "unknown command; 'vofs %s' has those above", first);
    if (!first)
        fputs("\nA command with [-C PATH] acts on the mount that holds PATH, or else the working\n"
              "directory, and takes --json. One on an encrypted IMAGE asks for the passphrase, or "
              "takes\n"
              "--passfile FILE. 'man vofs' tells more.\n",
              out);
    return line->wants_help ? STATUS_DONE : STATUS_USAGE;
}

static enum exit_status run_line(struct line *line)
{
    if (line->wants_version) {
        printf("vofs %s, format %d\n", vofs_version(), FLASH_FORMAT);
        return STATUS_DONE;
    }
    answer_to_mount(line);
    if (line->words[0] && strcmp(line->words[0], "help") == 0) {
        line->wants_help = true;
        memmove(line->words, line->words + 1, line->word_count * sizeof line->words[0]);
    }
    const struct command *command =
        line->words[0] ? command_find(line->words[0], line->words[1]) : NULL;
    if (!command)
        return explain_usage(line);
    if (line->wants_help || !fit_call(line, command)) {
        FILE *out = line->wants_help ? stdout : stderr;
        fputs("usage:\n", out);
        command_describe(out, command);
        return line->wants_help ? STATUS_DONE : STATUS_USAGE;
    }
    return line->only_pretends ? STATUS_DONE : run_command(&line->call, command);
}

int main(int argc, char **argv)
{
    console_init();
    child_init();
    struct line line = {.words = calloc((size_t)argc + SPARE_WORDS, sizeof *line.words)};
    if (!line.words)
        return fail_on_mount(NULL, -ENOMEM);
    enum exit_status status = read_line(argc, argv, &line) ? run_line(&line) : STATUS_USAGE;
    free(line.mount_options);
    free(line.words);
    if ((fflush(stdout) != 0 || ferror(stdout)) && status == STATUS_DONE) {
        console_error("standard output", "cannot be written");
        status = STATUS_FAILED;
    }
    return (int)(status == STATUS_USAGE ? line.guise->usage_status : status);
}
