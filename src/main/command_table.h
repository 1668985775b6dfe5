/* The table of commands. Argument checking, the help and completion all read it, so they cannot
 * disagree. command_table.c tells how to add a command. */
#ifndef VOFS_SRC_MAIN_COMMAND_TABLE_H
#define VOFS_SRC_MAIN_COMMAND_TABLE_H

#include "src/cli/call.h"
#include "src/cli/options.h"

#include <stdbool.h>
#include <stdint.h>

enum {
    ANY_NUMBER = UINT8_MAX,
    COMMAND_OPTIONS_MAX = 20,
};

/* An option that a command accepts, with its line in that command's help. */
struct option_use {
    enum option_id id;
    const char *meaning;
};

struct command {
    const char *word;
    const char *subword; /* the second word, as in 'txn begin', or NULL */
    const char *synopsis;
    const char *summary;
    const char *example; /* the tests run it */
    command_function *run;
    struct option_use options[COMMAND_OPTIONS_MAX + 1]; /* ends at a NULL meaning */
    struct {
        uint8_t min;
        uint8_t max; /* or ANY_NUMBER */
        enum word_kind first, rest;
    } operands;
    bool takes_paths;   /* words after "--" that follow its operands are paths */
    bool is_on_mount;   /* open the mount of -C, or of the working directory, before `run` */
    bool needs_no_scan; /* it goes on if a tracked directory cannot be scanned */
};

/* A row without a word ends the table. Commands that share their first word form a group, and must
 * be adjacent. */
extern const struct command commands[];
/* Not a command: it holds the options to show and suggest while no command has been named. */
extern const struct command no_command;

/* Returns the command that a line starting with these two words names, or NULL. Either word may be
 * NULL. */
const struct command *command_find(const char *first, const char *second);
/* Returns the first command whose first word is `first`, or NULL. `first` may be NULL. */
const struct command *command_find_group(const char *first);
/* Returns the option's form for a command, which may be NULL. The value of --from is a directory
 * for mkfs, and a point for the commands on a mount. That of --since is a snapshot for send. */
const struct option_form *command_option_form(const struct command *command, enum option_id id);
/* Returns whether the command's row lists the option. */
bool command_takes(const struct command *command, enum option_id id);

struct command_name {
    char text[32];
};
/* Returns the command's words joined by a space, such as "txn begin". */
struct command_name command_name(const struct command *command);

#endif
