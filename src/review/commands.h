/* The commands that show changes. They need `call->mount`. */
#ifndef VOFS_SRC_REVIEW_COMMANDS_H
#define VOFS_SRC_REVIEW_COMMANDS_H

#include "src/cli/call.h"

/* Prints the changes in a transaction, from a point to the live tree, or between two views. */
command_function run_diff;
/* Prints what one step of the history has changed. */
command_function run_show;

#endif
