/* What a word that is mistyped may have meant. */
#ifndef VOFS_SRC_MAIN_DID_YOU_MEAN_H
#define VOFS_SRC_MAIN_DID_YOU_MEAN_H

#include "src/main/command_table.h"

/* The end of a message, such as "; did you mean 'vofs status'?", or "" if nothing is close. */
struct suggestion {
    char text[256];
};

/* `group` is the first word, if it is the second that is unknown, and else NULL. */
struct suggestion suggest_command(const char *group, const char *typed);
/* `typed` is the whole argument, with its dashes and any value. */
struct suggestion suggest_option(const struct command *command, const char *typed);

#endif
