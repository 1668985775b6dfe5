/* Tells the kernel the sizes that a change has given to files, where inode_locks.h is not enough.
 *
 * When a change makes a file longer, the daemon sends the new size first, in a notification.
 * Otherwise the kernel fills the new range with zeros instead of reading it, and a mapping could
 * write those zeros back. From Linux 7.3, and in stable updates of older ones, that happens when a
 * setattr shows a larger size, and on a write or fallocate past the end that the kernel knows. A
 * closed file gets the notification too, since an open may be on its way with the old size.
 *
 * The notification then waits for the file's last page, which a held read may have locked. So it
 * has a thread of its own, unless the file is sure to have no reader.
 *
 * There is no notification for a smaller size, and touching every closed file would make a large
 * commit slow. So a closed file that has shrunk is touched when it is next opened, before the open
 * is answered. The same goes for a file whose size a late reply may still overwrite
 * (late_replies.h). */
#ifndef VOFS_FUSE_CACHE_SIZES_H
#define VOFS_FUSE_CACHE_SIZES_H

#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/kernel/reply.h"

/* Fill in `daemon` and `view`, and leave the rest zero. */
struct sizes {
    struct daemon *daemon;
    struct view_id view;
    struct buffer files;
};

/* Records the sizes that the kernel has for `inos`. Call it before the change, while opens and
 * attributes are held. `open` has the files that may have a reader, sorted. Returns 0, or -ENOMEM
 * without memory or a thread. */
int sizes_measure(struct sizes *sizes, const struct buffer *inos, const struct buffer *open);
/* Adds a closed file that has joined the change since. Returns 0 or -ENOMEM. */
int sizes_add_late(struct sizes *sizes, uint64_t ino);
/* Notifies the kernel of the files that have grown, and marks those that have shrunk. Call it after
 * the change, without the gate, and with opens still held. Returns once the kernel has the sizes,
 * or has stalled. */
void sizes_notify(struct sizes *sizes);
/* Frees the records, and the threads that were not needed. */
void sizes_free(struct sizes *sizes);

/* For an open of a file, which must count as open already. If the file is marked as shrunk, this
 * takes the request over and returns true. It serves the request again once the kernel has the
 * size, or with its `error` set if that fails. */
bool sizes_hold_open(const struct held_request *request);

#endif
