/* Parsing the program's arguments into words and options. The parser accepts every option with
 * every command; main.c then checks the result against the table. Completion parses unfinished
 * lines with it too. */
#ifndef VOFS_SRC_MAIN_COMMAND_LINE_H
#define VOFS_SRC_MAIN_COMMAND_LINE_H

#include "src/cli/call.h"
#include "src/cli/options.h"
#include "src/main/helper_mode.h"

#include <stdbool.h>
#include <stddef.h>

enum syntax_error {
    SYNTAX_OK,
    SYNTAX_UNKNOWN_OPTION,
    SYNTAX_MISSING_VALUE,
    SYNTAX_UNEXPECTED_VALUE,
};

struct command_line {
    struct helper_mode *helper; /* NULL when the program runs as plain vofs */
    char **words;               /* the command's words, then its operands, then NULLs */
    size_t word_count;
    size_t words_after_dashes;        /* how many of the words came after "--" */
    struct call call;                 /* parsing sets its options, and main.c the rest */
    const char *spellings[OPTIONS];   /* the argument that gave each option, or NULL */
    char *mount_options;              /* the values of every -o, joined by commas */
    enum syntax_error error;          /* the first error */
    const char *bad_argument;         /* the argument that has that error */
    enum option_id incomplete_option; /* a final option that lacks its value, or OPTIONS */
    bool is_past_options;             /* a further argument would be an operand, even with a dash */
    const char *namespace_path;       /* mount -N, or NULL */
    bool is_fake;        /* succeed without mounting: mount -f, or nofail with no image */
    bool is_sloppy;      /* mount -s */
    bool forbids_repair; /* fsck -n */
};

/* Parses `argv`, into which `line` then points. A syntax error is recorded, not printed, and
 * parsing goes on. Returns 0 or -ENOMEM; call command_line_free() either way. It uses getopt's
 * global state, so call it only once in a process. */
int command_line_parse(int argc, char **argv, struct command_line *line);
/* Moves the process into the mount namespace of mount -N, if there is one. Returns 0 or an error.
 */
int command_line_enter_namespace(const struct command_line *line);
/* Recognises a call from mount(8), and applies what that program leaves to its helper: nofail, -s,
 * and the default of dev and suid for root. Returns 0 or -ENOMEM. */
int command_line_adapt_to_mount_8(struct command_line *line);
/* Turns 'help COMMAND' into 'COMMAND --help'. */
void command_line_convert_help(struct command_line *line);
/* Frees what parsing allocated. `line->call` is invalid afterwards. */
void command_line_free(struct command_line *line);

#endif
