/* An invalidation follows a switch, and has the kernel drop what the window could not rule out.
 * Until it is done, the kernel may act on the old state. So requests that could destroy something
 * by that, such as an unlink of a changed name, are refused meanwhile. */
#ifndef VOFS_FUSE_CACHE_INVALIDATION_H
#define VOFS_FUSE_CACHE_INVALIDATION_H

#include "base/buffer.h"
#include "base/set.h"
#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/kernel/job.h"
#include "fuse/kernel/range.h"

#include <sys/queue.h>

struct invalidation {
    struct job job; /* its progress counts the inodes that are done, and then the names */

    /* The switch fills these in. */
    struct view_id view;
    struct fs_changes changes;
    struct buffer extents;  /* struct file_range; if it is empty, whole files may have changed */
    struct set written;     /* the files that have no old pages: see window_filter_changes() */
    struct view_info ended; /* the view that the switch has ended, or zeros */

    /* These are under the mutex of the list of invalidations. */
    LIST_ENTRY(invalidation) in_cache;
    struct buffer refused; /* each thread and name for which name_is_stale() has returned true */
};

/* Returns an empty invalidation with its thread reserved, or NULL. Make it before the switch, which
 * cannot be taken back for lack of memory or a thread. job_release() frees it, whether it has run
 * or not. */
struct invalidation *invalidation_new(struct daemon *daemon);
/* Makes requests take account of the invalidation. Call it with the gate still held for the switch,
 * and then run its job. */
void invalidation_register(struct invalidation *invalidation);

/* Whether the caller may have another file in mind than the name now has. Each thread gets true
 * only once for a name: given ESTALE, the kernel looks the name up anew and tries again. Needs the
 * gate. */
bool name_is_stale(fuse_req_t req, struct fs_ref directory, const char *name);
/* Whether the kernel's pages of that range may have bytes that a switch has replaced. Needs the
 * gate. */
bool pages_are_stale(struct daemon *daemon, struct view_id view, struct file_range range);

#endif
