/* Replies with a file's size that the kernel may not have applied yet.
 *
 * The kernel ignores the size in most replies if it has heard of a newer one. But it always takes
 * the size from the reply to a setattr or a link, and does so only when the caller runs again,
 * which can be after a switch. The next append would then overwrite what the switch has added.
 *
 * The caller keeps the file locked until it has applied the reply. So a window pins such a file as
 * if it were open, and the pin's own size comes last. The daemon is not told when a reply has been
 * applied. It knows that only once the thread has made another such call or has ended, or once
 * another call has had the same file locked. Each thread therefore counts for one file at most. */
#ifndef VOFS_FUSE_CACHE_LATE_REPLIES_H
#define VOFS_FUSE_CACHE_LATE_REPLIES_H

#include "fs/fs.h"

#include <fuse_lowlevel.h>
#include <stdatomic.h>

struct daemon;
struct node;

struct replies {
    /* These two are under the notice mutex. */
    struct buffer latest; /* of each thread */
    size_t prune_at;      /* the count at which to look for threads that have ended */

    /* A reply could not be recorded, so any file may have one on its way: see sizes.h. */
    atomic_bool has_lost_track;
};

/* Call it for a setattr or a link, before reading the size from the store. It returns false if the
 * reply is not recorded, and the kernel must then not cache its attributes. */
bool replies_note(fuse_req_t req, const struct node *node);
/* Appends the uint64_t number of each file in the view that may have such a reply on its way.
 * Returns 0 or -ENOMEM. */
int replies_list(struct daemon *daemon, struct view_id view, struct buffer *inos);

#endif
