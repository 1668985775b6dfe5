/* The shell that --ask offers. */
#ifndef VOFS_SRC_RUN_SHELL_H
#define VOFS_SRC_RUN_SHELL_H

#include "src/run/state.h"

#include <stdbool.h>

/* Runs $SHELL on the terminal, in the run's sealed transaction and confined as the command was.
 * Then seals the transaction again, and fetches its changes anew. The shell's status does not
 * count. On failure it prints why, and returns false. */
bool shell_visit(struct run *run);

#endif
