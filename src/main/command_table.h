/* The table of commands. The checks of a command line, the help and completion all read it. */
#ifndef VOFS_SRC_MAIN_COMMAND_TABLE_H
#define VOFS_SRC_MAIN_COMMAND_TABLE_H

#include "src/cli/options.h"

enum {
    ANY_NUMBER = UINT8_MAX,
    COMMAND_OPTIONS_MAX = 16,
};

struct option_use {
    enum option_id id;
    const char *meaning;
};

struct command {
    const char *word;
    const char *subword; /* or NULL */
    const char *synopsis;
    const char *summary;
    const char *example;
    command_function *run;
    struct option_use options[COMMAND_OPTIONS_MAX + 1]; /* up to one without a meaning */
    struct {
        uint8_t min;
        uint8_t max; /* or ANY_NUMBER */
        enum word_kind first, rest;
    } operands;
    bool is_on_mount; /* which is opened for it, from -C or the working directory */
};

/* Up to one without a word. Those that share their first word stand together. */
extern const struct command commands[];
/* Holds the options that can be given before a command is named. */
extern const struct command no_command;

/* Either word may be NULL. Returns NULL if they start no command. */
const struct command *command_find(const char *first, const char *second);
/* The first of the commands that start with this word, or NULL. */
const struct command *command_find_group(const char *first);
bool command_takes(const struct command *command, enum option_id id);

struct command_name {
    char text[32];
};
/* Its one word or two. */
struct command_name command_name(const struct command *command);

#endif
