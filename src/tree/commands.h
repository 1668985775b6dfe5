/* The commands on the files and views of a mounted tree: snapshots, transactions, history, diffs
 * and atomic writes.
 *
 * They never open the image. They ask the mount's daemon, through libvofs or api/query.h, and keep
 * no state of their own. All but history, restore and write need `call->mount`; those three find
 * the mount from their paths. src/run/ and src/mount/ also use the other headers of this folder. */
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

/* Prints the changes in a transaction, from a point to the live tree, or between two views. */
command_function run_diff;
/* Lists the restore points and snapshots, with the cause of each. */
command_function run_log;
/* Lists the versions of one path. Fails if neither the live tree nor its history has the path. */
command_function run_history;
/* Returns the whole live tree to a point, and prints how to undo that. A file in use gives
 * STATUS_CONFLICT. */
command_function run_rollback;
/* Returns one path to its state at the point of --at, and prints how to undo that. A file in use
 * gives STATUS_CONFLICT. */
command_function run_restore;

/* Writes or trims extents of files in one view, either all of them or none. */
command_function run_write;

#endif
