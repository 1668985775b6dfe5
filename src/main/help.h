/* The help texts, which are generated from the table of commands. `helper` is NULL when the program
 * runs as plain vofs. */
#ifndef VOFS_SRC_MAIN_HELP_H
#define VOFS_SRC_MAIN_HELP_H

#include "src/main/command_table.h"
#include "src/main/helper_mode.h"

#include <stdio.h>

/* Prints one screen that explains the everyday commands, and names all others. */
void help_overview(FILE *out);
/* Prints the synopsis and summary of each command whose first word is `first`, or of every command
 * if `first` is NULL. */
void help_list(FILE *out, const char *first);
/* Prints only a command's synopsis and a pointer to --help, to follow a usage error. */
void help_usage(FILE *out, const struct command *command, const struct helper_mode *helper);
/* Prints a command's full help: synopsis, summary, options and example. */
void help_command(FILE *out, const struct command *command, const struct helper_mode *helper);

#endif
