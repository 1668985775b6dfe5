/* The commands that merge a transaction and the live tree, and those that tell and settle their
 * conflicts. VALUE is an argument of SYNTAX_COMMIT. Each command gives -ENOENT if that names no
 * open transaction.
 *
 * The daemon knows only the rules of fs/merge/conflicts.h. For anything more, the vofs command
 * begins a plan, adds steps to it (fs/plan.h), and names it in the commit or the update. */
#ifndef VOFS_FUSE_COMMANDS_MERGE_COMMANDS_H
#define VOFS_FUSE_COMMANDS_MERGE_COMMANDS_H

#include "fuse/call/call.h"

/* Finds the open transaction or the draft that arguments of SYNTAX_COMMIT name, or fails with
 * -ENOENT. */
int find_transaction(const struct command_call *call, struct view_info *view);

/* user.vofs.commit commits a transaction. Besides the errors of switch_run() and
 * fs_preview_merge(), it gives -EOWNERDEAD for interrupted work without `force`. With `check`, it
 * changes nothing, and succeeds if the commit would. */
command_function do_commit;
/* user.vofs.update brings a transaction up to date. It works as do_commit() does, but interrupted
 * work is no obstacle, and a sealed transaction gives -EALREADY. */
command_function do_update;

/* user.vofs.conflicts, on the top directory of a transaction, has as many of the paths in conflict
 * as fit in an xattr. Only the mount's owner may read it. */
command_function get_conflicts;
/* "conflicts VALUE" gives the paths that would stop user.vofs.commit with that value, sorted. */
command_function ask_conflicts;
/* "unsettled VALUE" gives those conflicts in full, as fs_conflicts() does. */
command_function ask_unsettled;
/* "overruled VALUE" gives what fs_list_overruled() does. */
command_function ask_overruled;
/* "changed VALUE" gives what fs_list_changed_directories() does. */
command_function ask_changed;

/* "plan VALUE" begins a plan, which lasts as long as the open .vofs/query. The answer is the id of
 * each of its views, in the order of enum fs_side. The live tree's is that of a still copy. All but
 * the transaction are in .vofs/versions, and the scratch view's id names the plan. */
command_function plan_begin;
/* "steps WORD..." appends its words to the steps of the plan. */
command_function plan_add_steps;
/* "plan-diff OLD NEW" answers as "diff" does, for the ids of two views, and leaves their
 * directories empty. */
command_function plan_diff;

#endif
