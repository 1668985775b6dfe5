/* Suggesting to the user what to do with a run's work. */
#ifndef VOFS_SRC_RUN_ADVICE_H
#define VOFS_SRC_RUN_ADVICE_H

#include "src/run/state.h"

#define KEPT_OPEN "is kept open, for 'vofs diff' and 'vofs txn commit' or 'abort'"

/* Writes "`vofs COMMAND OPERAND`" on standard error, quoted for a shell, and with -C if that is
 * needed. */
void advice_put_command(const struct run *run, const char *command, const char *operand);

#endif
