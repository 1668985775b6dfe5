/* The table of commands, and the help that is made from it. */
#ifndef VOFS_SRC_COMMANDS_H
#define VOFS_SRC_COMMANDS_H

#include "src/cli.h"

#include <stdio.h>

#define TAKES(option) (UINT64_C(1) << OPTION_##option)

enum {
    ANY_NUMBER = UINT8_MAX
};

struct command {
    const char *name; /* one word or two */
    const char *synopsis;
    const char *summary;
    command_function *run;
    uint64_t options; /* a bit for each option_id that it takes */
    uint8_t operands_min;
    uint8_t operands_max; /* or ANY_NUMBER */
    enum {
        ON_IMAGE,
        ON_MOUNT,
        ON_PATH
    } place; /* the last two also take -C and --json */
};

/* `second` may be NULL. Returns NULL if the words start no command. */
const struct command *command_find(const char *first, const char *second);

/* Lists the commands whose first word is `first`, or with NULL all. Returns how many. */
size_t commands_list(FILE *out, const char *first);
void command_describe(FILE *out, const struct command *command);

#endif
