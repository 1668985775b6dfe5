/* Deciding what becomes of a run's transaction, and carrying that out. */
#ifndef VOFS_SRC_RUN_DECIDE_H
#define VOFS_SRC_RUN_DECIDE_H

#include "src/run/state.h"

#include <stdbool.h>

/* Commits, shelves, discards or keeps the transaction, which must be sealed, as the options, the
 * command's status and the user say. If vofs fails, it prints why and returns false. */
bool decide(struct run *run);

#endif
