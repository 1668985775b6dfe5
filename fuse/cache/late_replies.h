/* Keeps track of replies with a file's size that the kernel may not have applied yet.
 *
 * The kernel ignores the size in most replies if it has heard of a newer one. But it always takes
 * the size from the reply to a setattr or a link, and it does so only when the caller runs again,
 * which can be after a switch. The next append would then overwrite what the switch has added.
 *
 * The caller keeps the inode locked until it has applied the reply. So a window locks such a file
 * as if it were open, and the window's own size comes last. The daemon is not told when a reply has
 * been applied. It knows only once the thread has made another such call or has ended, or once
 * another call has locked the same file. Each thread therefore counts for one file at most. */
#ifndef VOFS_FUSE_CACHE_LATE_REPLIES_H
#define VOFS_FUSE_CACHE_LATE_REPLIES_H

#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/nodes/node.h"

/* Records the reply to a setattr or a link. Call it before reading the size from the store. Returns
 * false if the reply is not recorded, and the kernel must then not cache its attributes. */
bool late_replies_record(fuse_req_t req, const struct node *node);
/* Appends the uint64_t number of each file in the view that may have such a reply on its way.
 * Returns 0 or -ENOMEM. */
int late_replies_list(struct daemon *daemon, struct view_id view, struct buffer *inos);
/* Whether a reply for a file has ever gone unrecorded, so that any file may have one on its way. */
bool late_replies_lost_track(const struct daemon *daemon);

#endif
