/* The commands that change nothing in the store, and whose answers are not JSON. Each word of the
 * answer to a query ends with a NUL. */
#ifndef VOFS_FUSE_QUERIES_QUESTIONS_H
#define VOFS_FUSE_QUERIES_QUESTIONS_H

#include "fuse/call/call.h"

/* user.vofs.version is the version that last changed the target, or on .vofs the current one. */
command_function get_version;
/* user.vofs.inode is the store's number for the target, which is the same in every view. */
command_function get_inode;

/* "diff A [B]" gives the directories of the two views, from the top of the mount, and then what
 * fs_diff_in_detail() appends. Without B, a transaction is compared with its base, and any other
 * view with the live tree. */
command_function ask_diff;
/* "show STEP" answers as "diff" does, with what the step has changed. */
command_function ask_show;
/* Appends that answer for the old and the new view. */
int answer_diff(struct daemon *daemon, const struct view_info sides[2], struct buffer *answer);
/* "undo CAUSE" gives the version before the last "rollback" or "restore". */
command_function ask_undo;
/* "replaces NAME PATH" fails with -EBUSY if committing NAME would write any name on that path. */
command_function ask_replaces;
/* "in-use" tells why this thread's last command gave -ETXTBSY, as in_use_recall() does. */
command_function ask_in_use;
/* "image" gives the present path of the image's file or device, which is empty for RBD. */
command_function ask_image;
/* "message" gives the last message that the daemon has logged. */
command_function ask_message;
/* "leave [FORCE]" announces an unmount. The answer is "PID NAMESPACE": the daemon's process id, and
 * the inode number of the pid namespace in which that holds. Without an argument it fails with
 * IMAGE_DELETED if an unmount would lose the files. */
command_function ask_leave;
/* "stay" takes a "leave" back. */
command_function ask_stay;

#endif
