/* The help, which is made from the table of commands. */
#ifndef VOFS_SRC_MAIN_HELP_H
#define VOFS_SRC_MAIN_HELP_H

#include "src/main/command_line.h"

#include <stdio.h>

/* Lists the commands whose first word is `first`, or with NULL all. */
void help_list(FILE *out, const char *first);
/* These two take NULL for no guise. The first is the short form, for after a mistake. */
void help_usage(FILE *out, const struct command *command, const struct guise *guise);
void help_command(FILE *out, const struct command *command, const struct guise *guise);

#endif
