/* The commands that merge a transaction and the live tree. */
#ifndef VOFS_SRC_MERGE_COMMANDS_H
#define VOFS_SRC_MERGE_COMMANDS_H

#include "src/cli/call.h"

/* txn commit */
command_function run_txn_commit;
/* txn update */
command_function run_txn_update;

#endif
