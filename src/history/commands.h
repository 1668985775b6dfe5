/* The commands that look at the past of a tree, and go back to it. All but history, restore, du and
 * checkpoint need `call->mount`; those four find the mount themselves. */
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

/* Makes a labelled step of the edits since the last checkpoint, if there are any. */
command_function run_checkpoint;
/* Does so as a coding agent's hook, for the event on standard input. It prints one JSON object and
 * returns STATUS_DONE, whatever happens. The call need not have been checked. */
command_function run_checkpoint_hook;

/* Lists the paths that hold the most space, with their holders and what would free it. */
command_function run_du;

#endif
