/* The commands that look at the past of a tree, and go back to it. All but history, restore and du
 * need `call->mount`; those three find the mount from their paths. */
#ifndef VOFS_SRC_HISTORY_COMMANDS_H
#define VOFS_SRC_HISTORY_COMMANDS_H

#include "src/cli/call.h"

/* Lists the steps of the live tree, its restore points and snapshots, or its deleted files. */
command_function run_log;
/* Lists the versions of one path. Fails if neither the live tree nor its history has the path. */
command_function run_history;
/* Takes back one step, and keeps later work. A conflict or a file in use gives STATUS_CONFLICT. */
command_function run_undo;
/* Returns the whole live tree to a point, and prints how to undo that. A file in use gives
 * STATUS_CONFLICT. */
command_function run_rollback;
/* Copies paths from the view of --at, and prints how to undo that. Without --at it brings back
 * deleted paths, or in a transaction's directory takes back its changes. A file in use gives
 * STATUS_CONFLICT. */
command_function run_restore;

/* Lists the paths that hold the most space, with their holders and what would free it. */
command_function run_du;

#endif
