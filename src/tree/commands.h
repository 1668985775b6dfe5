/* The commands on the files and views of a mounted tree: snapshots, transactions and atomic writes.
 *
 * They never open the image. They ask the mount's daemon, through libvofs or api/query.h, and keep
 * no state of their own. All but write need `call->mount`; that one finds the mount from its paths.
 * The folders above also use the other headers of this one. */
#ifndef VOFS_SRC_TREE_COMMANDS_H
#define VOFS_SRC_TREE_COMMANDS_H

#include "src/cli/call.h"

/* Creates a snapshot, under a generated name if none is given, and prints its name. */
command_function run_snapshot_create;
/* Prints the version, time, space held and name of each snapshot. */
command_function run_snapshot_list;
/* Deletes the named snapshot. Prints nothing unless --json is given. */
command_function run_snapshot_delete;

/* Aborts the named transaction, or with --interrupted every interrupted one. */
command_function run_txn_abort;
/* Reopens a shelved transaction, given by name or by version, and prints its directory. */
command_function run_txn_reopen;
/* Lists the open and interrupted transactions, or with --shelved the shelved ones. */
command_function run_txn_list;

/* Writes or trims extents of files in one view, either all of them or none. */
command_function run_write;

#endif
