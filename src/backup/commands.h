/* The commands that pass snapshots from one store to another, as streams. */
#ifndef VOFS_SRC_BACKUP_COMMANDS_H
#define VOFS_SRC_BACKUP_COMMANDS_H

#include "src/cli/call.h"

/* Writes a snapshot's stream to standard output, from a mount, a tracked directory or an image. */
command_function run_send;
/* Reads streams from standard input into an image, which it makes if it is missing. */
command_function run_receive;

#endif
