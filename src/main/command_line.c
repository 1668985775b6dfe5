#include "src/main/command_line.h"

#include "backing/backing.h"
#include "base/buffer.h"
#include "src/cli/options.h"
#include "src/main/command_table.h"
#include "src/main/helper_mode.h"

#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LETTERS "-:hVC:fm:o:z"

enum {
    SPARE_WORDS =
        6, /* room for a helper mode's command word, and for NULLs after operands and paths */
    /* getopt returns WORD for an argument that is not an option, and LONG_OPTION plus the option_id
     * for a long option. */
    WORD = 1,
    LONG_OPTION = 256,
};

static void add_word(struct command_line *line, char *word)
{
    line->words[line->word_count++] = word;
}

/* Puts further mount options before and after those that the line has so far. */
static int add_mount_options(struct command_line *line, const char *before, const char *after)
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

/* Converts a result of getopt to an option. Returns OPTIONS for a letter that has a meaning only in
 * a helper mode. */
static enum option_id option_id_of(const struct command_line *line, int option)
{
    if (option >= LONG_OPTION)
        return (enum option_id)(option - LONG_OPTION);
    if (!helper_mode_keeps_letter(line->helper, (char)option))
        return OPTIONS;
    if (option == 'y')
        return OPTION_REPAIR;
    enum option_id id = OPTION_ALLOW;
    while (id < OPTIONS && option_forms[id].letter != option)
        id++;
    return id;
}

static int record_option(struct command_line *line, int option, const char *argument)
{
    line->is_fake |= option == 'f' && line->helper == &helper_modes[HELPER_MOUNT];
    line->forbids_repair |= option == 'n' && line->helper == &helper_modes[HELPER_FSCK];
    if (option == 'N')
        line->namespace_path = optarg;
    line->is_sloppy |= option == 's';
    enum option_id id = option_id_of(line, option);
    if (id == OPTIONS)
        return 0;
    const char *value = optarg ? optarg : "";
    line->spellings[id] = argument;
    if (id == OPTION_OPTIONS)
        return add_mount_options(line, "", value);
    line->call.options[id] = value;
    if (id == OPTION_PREFER)
        return buffer_append_text(&line->call.preferred, value);
    if (id == OPTION_EXCLUDE)
        return buffer_append_text(&line->call.excluded, value);
    return id == OPTION_ALLOW ? buffer_append_text(&line->call.allowed, value) : 0;
}

/* getopt accepts an abbreviated long option, but vofs does not: a script that used one would break
 * as soon as a new option began with the same letters. */
static enum syntax_error syntax_error_of(int option, const char *argument)
{
    bool is_long = strncmp(argument, "--", 2) == 0;
    if (is_long && option_find(argument) == OPTIONS)
        return SYNTAX_UNKNOWN_OPTION;
    if (option == '?')
        return is_long ? SYNTAX_UNEXPECTED_VALUE : SYNTAX_UNKNOWN_OPTION;
    return option == ':' ? SYNTAX_MISSING_VALUE : SYNTAX_OK;
}

static int record_argument(struct command_line *line, int option, const char *argument)
{
    if (option == WORD) {
        add_word(line, optarg);
        /* In 'vofs run COMMAND ...', all arguments after COMMAND belong to that command. */
        line->is_past_options = line->word_count == 2 && strcmp(line->words[0], "run") == 0;
        return 0;
    }
    enum syntax_error error = syntax_error_of(option, argument);
    if (error == SYNTAX_OK)
        return record_option(line, option, argument);
    if (error == SYNTAX_MISSING_VALUE)
        line->incomplete_option = option_id_of(line, optopt);
    if (line->error == SYNTAX_OK) {
        line->error = error;
        line->bad_argument = argument;
    }
    return 0;
}

int command_line_parse(int argc, char **argv, struct command_line *line)
{
    *line = (struct command_line){.words = calloc((size_t)argc + SPARE_WORDS, sizeof *line->words),
                                  .incomplete_option = OPTIONS};
    if (!line->words)
        return -ENOMEM;
    line->helper = helper_mode_find(basename(argv[0]));
    if (line->helper)
        add_word(line, line->helper->command);
    struct option names[OPTIONS + 1] = {0};
    for (int id = 0; id < OPTIONS; id++)
        names[id] = (struct option){option_forms[id].name + strlen("--"),
                                    option_forms[id].value ? required_argument : no_argument, NULL,
                                    LONG_OPTION + id};
    const char *letters = line->helper ? line->helper->letters : LETTERS;
    int result = 0;
    while (result == 0 && optind < argc && !line->is_past_options) {
        const char *argument = argv[optind];
        int option = getopt_long(argc, argv, letters, names, NULL);
        if (option == -1)
            line->is_past_options = true;
        else
            result = record_argument(line, option, argument);
    }
    line->words_after_dashes = optind < argc ? (size_t)(argc - optind) : 0;
    while (optind < argc)
        add_word(line, argv[optind++]);
    return result;
}

int command_line_adapt_to_mount_8(struct command_line *line)
{
    struct helper_mode *mount = &helper_modes[HELPER_MOUNT];
    /* For the type fuse.vofs, mount(8) runs 'vofs IMAGE DIR -o OPTIONS'. */
    if (!line->helper && line->word_count == 2 && line->mount_options &&
        !command_find(line->words[0], line->words[1])) {
        memmove(line->words + 1, line->words, line->word_count++ * sizeof line->words[0]);
        line->helper = mount;
        line->words[0] = mount->command;
    }
    line->call.is_for_mount_8 = line->helper == mount;
    if (line->helper != mount || !line->words[1])
        return 0;
    /* mount(8) leaves it to the helper to ignore a missing image under nofail. */
    if (has_mount_option(&line->call, "nofail") && !backing_path_is_rbd(line->words[1]) &&
        access(line->words[1], F_OK) < 0 && errno == ENOENT)
        line->is_fake = true;
    /* For mount(8), dev and suid are the default, so it passes only nodev and nosuid. libfuse has
     * the opposite default. */
    int result = getuid() == 0 && !has_mount_option(&line->call, "remount")
                     ? add_mount_options(line, "dev,suid", "")
                     : 0;
    return result == 0 && line->is_sloppy ? add_mount_options(line, "sloppy", "") : result;
}

int command_line_enter_namespace(const struct command_line *line)
{
    if (!line->namespace_path)
        return 0;
    int fd = open(line->namespace_path, O_RDONLY | O_CLOEXEC);
    int result = fd < 0 || setns(fd, CLONE_NEWNS) < 0 ? -errno : 0;
    if (fd >= 0)
        close(fd);
    return result;
}

void command_line_convert_help(struct command_line *line)
{
    while (line->words[0] && strcmp(line->words[0], "help") == 0) {
        line->call.options[OPTION_HELP] = "";
        memmove(line->words, line->words + 1, line->word_count-- * sizeof line->words[0]);
    }
}

void command_line_free(struct command_line *line)
{
    free(line->mount_options);
    buffer_free(&line->call.allowed);
    buffer_free(&line->call.preferred);
    buffer_free(&line->call.excluded);
    free(line->words);
}
