/* A command line, split into its words and its options. */
#ifndef VOFS_SRC_MAIN_COMMAND_LINE_H
#define VOFS_SRC_MAIN_COMMAND_LINE_H

#include "src/main/command_table.h"

/* Under another name, the program is one command, with the letters that mkfs(8), mount(8) or
 * fsck(8) hand on. */
struct guise {
    const char *program;
    char command[8];
    const char *letters; /* for getopt */
    const char *synopsis;
    const char *example;
    enum exit_status usage_status;
    struct {
        const char *letters, *meaning;
    } help[4]; /* up to one without letters */
};

enum line_fault {
    FAULT_NONE,
    FAULT_UNKNOWN,
    FAULT_LACKS_VALUE,
    FAULT_HAS_VALUE,
};

struct line {
    struct guise *guise; /* or NULL */
    char **words;        /* those of the command, its operands, and NULLs */
    size_t word_count;
    struct call call;
    const char *spellings[OPTIONS]; /* the argument in which each option came */
    char *mount_options;            /* those of every -o, joined */
    enum line_fault fault;          /* the first, which is in... */
    const char *faulty;             /* ...this argument */
    enum option_id awaited;         /* the option whose value would come next, or OPTIONS */
    bool is_past_options;           /* a further argument would be an operand, whatever it is */
    bool only_pretends, is_sloppy, forbids_repair;
};

/* Reads on past a fault, and prints nothing. The line points into `argv`, and is to be freed even
 * after -ENOMEM. */
int line_read(int argc, char **argv, struct line *line);
/* Adds what mount(8) means but does not say. Returns 0 or -ENOMEM. */
int line_answer_to_mount(struct line *line);
/* Takes a leading 'help' for --help. */
void line_take_help(struct line *line);
void line_free(struct line *line);

/* Whether the letter of an option means the same under this guise, which may be NULL. */
bool line_has_letter(const struct guise *guise, char letter);
/* The option that an argument such as --size or --size=1G names in full, or OPTIONS. */
enum option_id line_find_option(const char *argument);

#endif
