/* Holds the kernel's lock on each open file during a change. That keeps writers out, and lets the
 * daemon tell the kernel the file's new size.
 *
 * FUSE has no notification for a smaller size, and waiting for the kernel to ask will not do. A
 * mapping never asks. The kernel does not believe a short read if a write has ended since the read
 * set out. And when stat(2) shows the kernel a smaller size, the kernel zeroes its last page, even
 * under a write that it has yet to send. Only in the answer to a setattr does it take a size with
 * writers locked out.
 *
 * So a thread of the daemon *touches* the file through the mount: it makes a setattr that changes
 * nothing. The kernel locks the inode and sends the request, which the daemon answers only after
 * the change. The setattr must have arrived before any read is held. Otherwise a writer could have
 * the inode's lock, and wait for the page of a read that waits for the size.
 *
 * A closed file is locked too if the kernel may have yet to apply a reply with its old size
 * (late_replies.h). A larger size must be notified before the setattr is answered (sizes.h). */
#ifndef VOFS_FUSE_CACHE_INODE_LOCKS_H
#define VOFS_FUSE_CACHE_INODE_LOCKS_H

#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/kernel/reply.h"

#include <pthread.h>

/* Fill in `daemon`, `view`, `inos` and `mutex`, and leave the rest zero. The thread that has opened
 * the window makes all calls but inode_locks_hold_setattr(). */
struct inode_locks {
    struct daemon *daemon;
    struct view_id view;
    const struct buffer *inos; /* the files that will change, sorted */
    char *directory;           /* from self_find_directory(), or NULL; freed here */

    pthread_mutex_t mutex; /* for changing the rest */
    struct buffer slots;   /* one for each lock, by inode number */
    bool are_released;
};

/* Fills an empty buffer with the numbers of those files that are open, sorted. Returns 0 or
 * -ENOMEM. */
int inode_locks_list_open(const struct inode_locks *locks, struct buffer *inos);
/* Locks those of the files that need it. Returns 0, -EAGAIN if programs keep one locked, -ENOLCK if
 * the daemon cannot touch one that is open, or -ENOMEM. */
int inode_locks_acquire(struct inode_locks *locks);
/* Called when the setattr of a touch arrives. Returns true if it has taken the request over. */
bool inode_locks_hold_setattr(struct inode_locks *locks, uint64_t ino,
                              const struct held_request *request);
/* Answers the setattrs, without the gate. After a change it also touches the files that have come
 * to need it meanwhile, and returns once the kernel has all the sizes. `late` has the closed files
 * that have joined the change, sorted. */
void inode_locks_release(struct inode_locks *locks, bool has_changed, const struct buffer *late);
/* Waits for the touches to return, and frees all. Call it after the held requests have been
 * answered, since a touch may wait for the page of a held read. */
void inode_locks_free(struct inode_locks *locks);

#endif
