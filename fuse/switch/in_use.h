/* Keeps a commit, an update, a rollback or a restore from changing a file that a program is using.
 * Locks do not cross views, so only those in the view that changes count.
 *
 * A file is in use while a process holds a POSIX, OFD or flock lock on it. The kernel keeps locks
 * to itself, so the daemon opens each changed file that is open, through its own mount, and asks.
 * It asks while the window is open and the gate is held. A program that takes a lock later than
 * that can see nothing of the old state, so as far as it can tell, its lock comes after the switch.
 *
 * A file that the daemon cannot open, or that joins the change at the last moment, is looked for in
 * /proc/locks. That is only the second choice: it is slow, and hides some pid namespaces.
 *
 * A file counts as changed if a directory above it is moved, as its path then leads elsewhere. A
 * directory counts only if it is moved or deleted, and is looked for in /proc/locks too. Some
 * databases protect their files in other ways: see databases.h. */
#ifndef VOFS_FUSE_SWITCH_IN_USE_H
#define VOFS_FUSE_SWITCH_IN_USE_H

#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/switch/file_use.h"

struct use_check;

/* Opens the files of the view that need checking. Call it once the window is open. `goes_back` says
 * that the switch may throw away writes to any file that it changes, as a rollback does. Returns
 * NULL without memory or a thread. */
struct use_check *use_check_begin(struct daemon *daemon, struct view_id view, bool goes_back);
/* Checks the files that the window was opened for, with the gate held for the switch. `changes` is
 * what the switch would change now. Returns 0,
 * -ETXTBSY with `*use` set, or another error if it cannot tell. */
int use_check_run(struct use_check *check, const struct fs_changes *changes, struct file_use *use);
/* Like use_check_run(), for those of `changes` that the window was not opened for. */
int use_check_late(const struct use_check *check, const struct fs_changes *changes,
                   struct file_use *use);
/* Closes the files and frees the check, or does nothing with NULL. Call it once the window is
 * closed. */
void use_check_end(struct use_check *check);

/* Keeps the cause of a refusal for a while. A setxattr can fail only with a number, so the thread
 * that gave the command asks for the cause afterwards. */
void in_use_remember(struct daemon *daemon, pid_t caller, struct file_use use);
/* Appends the cause of that thread's last refusal: the file's path, and then "INODE PID ONLY_OPEN"
 * from the struct file_use, each with a NUL. The inode has the number that programs see. -ENOENT if
 * none is kept. */
int in_use_recall(struct daemon *daemon, pid_t caller, struct buffer *answer);

#endif
