/* Suggesting what a mistyped command or option was meant to be, by edit distance and from a list of
 * synonyms. */
#ifndef VOFS_SRC_MAIN_DID_YOU_MEAN_H
#define VOFS_SRC_MAIN_DID_YOU_MEAN_H

#include "src/main/command_table.h"

/* Text to append to an error message, such as "; did you mean 'vofs status'?", or "" if no name is
 * close. */
struct suggestion {
    char text[256];
};

/* Suggests the commands closest to the unknown word `given`. If that is the second word, `group` is
 * the valid first one; otherwise `group` is NULL. */
struct suggestion did_you_mean_command(const char *group, const char *given);
/* Suggests the closest options that `command` accepts. `given` is the whole argument, with its
 * dashes and any value. */
struct suggestion did_you_mean_option(const struct command *command, const char *given);

#endif
