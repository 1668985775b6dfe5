/* An invalidation follows a change, and has the kernel drop what its window could not rule out.
 * Until it is done, the kernel may act on the old state, and requests that would do harm are
 * refused. */
#ifndef VOFS_FUSE_CACHE_INVALIDATION_H
#define VOFS_FUSE_CACHE_INVALIDATION_H

#include "fuse/cache/window.h"

struct invalidation {
    struct job job; /* its progress counts the inodes that are done, and then the names */

    /* The command fills these in. */
    struct view_id view;
    struct fs_changes changes;
    struct buffer extents; /* of a write, each a struct file_range; else all may have changed */
    struct set written;
    struct view_info ended; /* the live view if none did */

    /* These are under the notice mutex. */
    LIST_ENTRY(invalidation) in_daemon;
    struct buffer refused; /* who has been told that which name is stale */
};

/* Made before the change, which cannot be taken back for lack of memory or a thread.
 * NULL without those. job_release() frees it, whether it has run or not. */
struct invalidation *invalidation_new(struct daemon *daemon);
/* Call it with the gate still held for the change, and then run the job. */
void invalidation_announce(struct invalidation *invalidation);

/* These two need the gate. */
/* Whether the caller may have another file in mind than the name now has. It is told only once:
 * given ESTALE, the kernel looks the name up anew and tries again. */
bool name_is_stale(fuse_req_t req, struct fs_ref directory, const char *name);
/* Whether the kernel's pages of that range may have bytes that the change has replaced. */
bool pages_are_stale(struct daemon *daemon, struct view_id view, struct file_range range);

#endif
