/* Notifications that have the kernel drop what it has cached of files and names. Each can block
 * until a request has been served, so the caller must be a job or have called jobs_enter(), and
 * must not hold the gate. */
#ifndef VOFS_FUSE_NODES_NOTIFY_H
#define VOFS_FUSE_NODES_NOTIFY_H

#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/kernel/job.h"
#include "fuse/kernel/range.h"

/* Returns the state for `daemon->notify_queue`, or NULL without memory. */
struct notify_queue *notify_queue_new(void);
/* Frees the state, or does nothing with NULL. */
void notify_queue_free(struct notify_queue *notify_queue);

/* Has the kernel drop an inode's attributes and a range of its pages. The kernel first writes out
 * those of the pages that are dirty, and waits for the answers. */
void notify_inode(struct daemon *daemon, struct fs_ref ref, struct range range);
/* Has the kernel drop all pages of a view's mappable files, or with NULL those of every view.
 * Returns 0 or -ENOMEM. */
int notify_mappable_files(struct daemon *daemon, const struct view_id *view);
/* Has the kernel drop the names that start within `part` of the buffer, which is as in struct
 * fs_changes. Each name counts as progress of the job. */
void notify_names(struct job *job, struct view_id view, const struct buffer *names,
                  struct range part);
/* Has a job drop all of a file's pages soon, and returns at once. Any thread may call it. Use it
 * where a request's thread cannot wait for the drop, because a page may be locked by a request that
 * waits for a thread. Without memory or a thread, the pages stay until they are next dropped. */
void notify_later(struct daemon *daemon, struct fs_ref file);

#endif
