#include "src/main/command_line.h"

#include "base/arith.h"

#include <errno.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LETTERS "-:hVC:fo:z"

enum {
    SPARE_WORDS = 4, /* for that of a guise, and the NULLs after the last */
    /* What getopt returns. An option_id comes as LONG_OPTION plus itself. */
    WORD = 1,
    LONG_OPTION = 256,
};

enum {
    MKFS_GUISE,
    MOUNT_GUISE,
    FSCK_GUISE,
};

static struct guise guises[] = {
    [MKFS_GUISE] = {.program = "mkfs.vofs",
                    .command = "mkfs",
                    .letters = "-:hV",
                    .example = "mkfs.vofs new.img --size 2G",
                    .usage_status = STATUS_USAGE},
    [MOUNT_GUISE] = {.program = "mount.vofs",
                     .command = "mount",
                     .letters = "-:hVo:fnst:v",
                     .synopsis = "IMAGE DIR [-fnsv] [-t TYPE] [-o OPTION,...]",
                     .example = "mount.vofs work.img work -o ro",
                     .usage_status = STATUS_FAILED,
                     .help = {{"-f", "only pretend to mount"},
                              {"-s", "pass over unknown mount options"},
                              {"-n, -v, -t TYPE", "are accepted, and have no effect"}}},
    [FSCK_GUISE] = {.program = "fsck.vofs",
                    .command = "fsck",
                    .letters = "-:hVC::afnpy",
                    .synopsis = "IMAGE [-n | -y] [-afp] [-C[FD]]",
                    .example = "fsck.vofs -y work.img",
                    .usage_status = STATUS_FSCK_USAGE,
                    .help = {{"-n", "only check, as it does anyway"},
                             {"-y", "the same as --repair"},
                             {"-a, -f, -p, -C[FD]", "are accepted, and have no effect"}}},
};

static void add_word(struct line *line, char *word)
{
    line->words[line->word_count++] = word;
}

static int add_mount_options(struct line *line, const char *before, const char *after)
{
    char *joined;
    if (asprintf(&joined, "%s,%s,%s", before, line->mount_options ? line->mount_options : "",
                 after) < 0)
        return -ENOMEM;
    free(line->mount_options);
    line->mount_options = joined;
    line->call.options[OPTION_OPTIONS] = joined;
    return 0;
}

enum option_id line_find_option(const char *argument)
{
    size_t length = strcspn(argument, "=");
    enum option_id id = OPTION_ALLOW;
    while (id < OPTIONS && (strlen(option_forms[id].name) != length ||
                            strncmp(option_forms[id].name, argument, length) != 0))
        id++;
    return id;
}

bool line_has_letter(const struct guise *guise, char letter)
{
    return !guise || (letter != 'f' && letter != 'C');
}

/* Of what getopt has returned. OPTIONS for a letter that only a guise knows. */
static enum option_id identify(const struct line *line, int option)
{
    if (option >= LONG_OPTION)
        return (enum option_id)(option - LONG_OPTION);
    if (!line_has_letter(line->guise, (char)option))
        return OPTIONS;
    if (option == 'y')
        return OPTION_REPAIR;
    enum option_id id = OPTION_ALLOW;
    while (id < OPTIONS && option_forms[id].letter != option)
        id++;
    return id;
}

static int take_option(struct line *line, int option, const char *argument)
{
    line->only_pretends |= option == 'f' && line->guise == &guises[MOUNT_GUISE];
    line->forbids_repair |= option == 'n' && line->guise == &guises[FSCK_GUISE];
    line->is_sloppy |= option == 's';
    enum option_id id = identify(line, option);
    if (id == OPTIONS)
        return 0;
    const char *value = optarg ? optarg : "";
    line->spellings[id] = argument;
    if (id == OPTION_OPTIONS)
        return add_mount_options(line, "", value);
    line->call.options[id] = value;
    return id == OPTION_ALLOW ? buffer_append_text(&line->call.allowed, value) : 0;
}

/* getopt takes the start of a name for the name. A script that relied on this would break as soon
 * as another option began alike. */
static enum line_fault fault_of(int option, const char *argument)
{
    bool is_long = strncmp(argument, "--", 2) == 0;
    if (is_long && line_find_option(argument) == OPTIONS)
        return FAULT_UNKNOWN;
    if (option == '?')
        return is_long ? FAULT_HAS_VALUE : FAULT_UNKNOWN;
    return option == ':' ? FAULT_LACKS_VALUE : FAULT_NONE;
}

static int take_argument(struct line *line, int option, const char *argument)
{
    if (option == WORD) {
        add_word(line, optarg);
        /* The options after the first word of a command to run are that command's. */
        line->is_past_options = line->word_count == 2 && strcmp(line->words[0], "run") == 0;
        return 0;
    }
    enum line_fault fault = fault_of(option, argument);
    if (fault == FAULT_NONE)
        return take_option(line, option, argument);
    if (fault == FAULT_LACKS_VALUE)
        line->awaited = identify(line, optopt);
    if (line->fault == FAULT_NONE) {
        line->fault = fault;
        line->faulty = argument;
    }
    return 0;
}

int line_read(int argc, char **argv, struct line *line)
{
    *line = (struct line){.words = calloc((size_t)argc + SPARE_WORDS, sizeof *line->words),
                          .awaited = OPTIONS};
    if (!line->words)
        return -ENOMEM;
    for (size_t i = 0; i < COUNT_OF(guises); i++)
        if (strcmp(guises[i].program, basename(argv[0])) == 0)
            line->guise = &guises[i];
    if (line->guise)
        add_word(line, line->guise->command);
    struct option names[OPTIONS + 1] = {0};
    for (int id = 0; id < OPTIONS; id++)
        names[id] = (struct option){option_forms[id].name + strlen("--"),
                                    option_forms[id].value ? required_argument : no_argument, NULL,
                                    LONG_OPTION + id};
    const char *letters = line->guise ? line->guise->letters : LETTERS;
    int result = 0;
    while (result == 0 && optind < argc && !line->is_past_options) {
        const char *argument = argv[optind];
        int option = getopt_long(argc, argv, letters, names, NULL);
        if (option == -1)
            line->is_past_options = true;
        else
            result = take_argument(line, option, argument);
    }
    while (optind < argc)
        add_word(line, argv[optind++]);
    return result;
}

int line_answer_to_mount(struct line *line)
{
    struct guise *mount = &guises[MOUNT_GUISE];
    /* For the type fuse.vofs, mount(8) runs 'vofs IMAGE DIR -o OPTIONS'. */
    if (!line->guise && line->word_count == 2 && line->mount_options &&
        !command_find(line->words[0], line->words[1])) {
        memmove(line->words + 1, line->words, line->word_count++ * sizeof line->words[0]);
        line->guise = mount;
        line->words[0] = mount->command;
    }
    line->call.is_for_mount_8 = line->guise == mount;
    if (line->guise != mount || !line->words[1])
        return 0;
    /* mount(8) leaves nofail to its helper. */
    if (has_mount_option(&line->call, "nofail") && !backing_path_is_rbd(line->words[1]) &&
        access(line->words[1], F_OK) < 0 && errno == ENOENT)
        line->only_pretends = true;
    /* mount(8) says only nodev and nosuid, where libfuse would have to be told the opposite. */
    int result = getuid() == 0 ? add_mount_options(line, "dev,suid", "") : 0;
    return result == 0 && line->is_sloppy ? add_mount_options(line, "sloppy", "") : result;
}

void line_take_help(struct line *line)
{
    while (line->words[0] && strcmp(line->words[0], "help") == 0) {
        line->call.options[OPTION_HELP] = "";
        memmove(line->words, line->words + 1, line->word_count-- * sizeof line->words[0]);
    }
}

void line_free(struct line *line)
{
    free(line->mount_options);
    buffer_free(&line->call.allowed);
    free(line->words);
}
