/* The commands that begin a transaction, and that merge it with the live tree. */
#ifndef VOFS_SRC_MERGE_COMMANDS_H
#define VOFS_SRC_MERGE_COMMANDS_H

#include "src/cli/call.h"

/* Begins a transaction, under a generated name if none is given, and prints its directory. */
command_function run_txn_begin;
/* Commits the named transaction. If a conflict or a file in use prevents that, the transaction
 * stays open and the status is STATUS_CONFLICT. */
command_function run_txn_commit;
/* Brings the named transaction up to date, and is refused as a commit is. */
command_function run_txn_update;

#endif
