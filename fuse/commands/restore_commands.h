/* The commands that restore paths.
 *
 * They come as a setxattr on .vofs, so the kernel's lock on that runs them one at a time. A restore
 * relies on it: no commit may come between its copy and its switch. The request of 'vofs restore'
 * may not fit an xattr, so it is left with a lease as words, which the answer then replaces. */
#ifndef VOFS_FUSE_COMMANDS_RESTORE_COMMANDS_H
#define VOFS_FUSE_COMMANDS_RESTORE_COMMANDS_H

#include "fuse/call/call.h"

/* user.vofs.restore makes one path of the live tree as it is in a snapshot, a restore point or a
 * transaction. It gives -ENOENT if `call->args` names none, and the errors of fs/restore.h. */
command_function do_restore;

/* The query "backup" takes a new name and that of an open transaction. It begins a transaction on
 * the other's base, and leases it. It gives -ESRCH if the other is not open, and -EEXIST if the new
 * name is taken, even by shelved work. */
command_function begin_backup;
/* The query "ticket" answers with a number that stands for its lease. */
command_function ask_ticket;
/* user.vofs.restore-paths takes a ticket, and carries out the request in that lease's words, which
 * api/restore_request.h describes. Besides the errors of do_restore(), it gives -ESRCH if the
 * transaction to restore in is not open, and -EALREADY if that is sealed. The lease's own
 * transaction serves as the backup. */
command_function do_restore_paths;
/* The query "words" answers with its lease's words, which it takes away. */
command_function ask_words;

#endif
