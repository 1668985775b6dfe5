/* The commands that make, end and switch views. Those that act on an existing view give -ENOENT if
 * `call->args` names none. man/vofs.7 tells what users see of them.
 *
 * They come as a setxattr on .vofs, so the kernel's lock on that runs them one at a time. */
#ifndef VOFS_FUSE_COMMANDS_VIEW_COMMANDS_H
#define VOFS_FUSE_COMMANDS_VIEW_COMMANDS_H

#include "fs/fs.h"
#include "fuse/call/arguments.h"
#include "fuse/call/call.h"
#include "fuse/daemon.h"

/* Makes a snapshot of the live tree. -EEXIST if the name is taken. */
command_function do_snapshot;
/* Deletes a snapshot. */
command_function do_drop;
/* Begins a transaction. -EEXIST if the name is taken. */
command_function do_begin;
/* Aborts a transaction. */
command_function do_abort;
/* Makes shelved work an open transaction again. -EEXIST if its name is taken. */
command_function do_reopen;
/* Makes the live tree equal to a snapshot or a restore point. */
command_function do_rollback;
/* Frees dead versions and gives their space back to the host. It takes no name. */
command_function do_gc;

/* Makes the snapshot or begins the transaction that `args` describes, and sets its id. With
 * `wants_unused_name`, the name of shelved work counts as taken too. It does not sync. */
int create_view(struct daemon *daemon, const struct command_args *args, bool wants_unused_name,
                struct view_id *id);

#endif
