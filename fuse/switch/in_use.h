/* Keeping a commit, a rollback or a restore from changing a file that a program is using.
 *
 * A file is in use while a process holds a POSIX, OFD or flock lock on it. The kernel keeps locks
 * to itself, so the daemon opens each changed file that is open, through its own mount, and asks.
 * It does so with the window shut and the gate held. A lock that is taken later than that can see
 * nothing of the old state, so it comes after the switch as far as its holder can tell.
 *
 * A file that the daemon cannot open, or that joins the change at the last moment, is looked for in
 * /proc/locks. That is only the second choice: it is slow, and hides some pid namespaces.
 *
 * A file counts as changed if a directory above it is moved, as its path then leads elsewhere. A
 * directory counts only if it is moved or deleted, and is looked for in /proc/locks too.
 *
 * Some databases guard their files in other ways: see databases.h. */
#ifndef VOFS_FUSE_SWITCH_IN_USE_H
#define VOFS_FUSE_SWITCH_IN_USE_H

#include "fuse/daemon.h"

struct use_check;

/* Call it once the window is open. NULL without memory or a thread. */
struct use_check *use_check_begin(struct daemon *daemon, const struct switch_plan *plan);
/* These two need the gate, held for the switch. They return 0, -ETXTBSY with `*use` set, or another
 * error if they cannot tell. The first is for the files that the window has. The second is for the
 * others among `changes`. */
int use_check_run(struct use_check *check, struct file_use *use);
int use_check_late(struct daemon *daemon, const struct fs_changes *changes, struct file_use *use);
/* Call it once the window is closed. It takes NULL too. */
void use_check_end(struct use_check *check);

/* An xattr can only fail with a number. So the cause is kept for a while, for the thread that gave
 * the command to ask for. The answer is as query.c has it. */
void in_use_remember(struct daemon *daemon, pid_t caller, struct file_use use);
int in_use_recall(struct daemon *daemon, pid_t caller, struct buffer *answer);

#endif
