/* Reads and writes, kept coherent with the kernel's page cache.
 *
 * The kernel copies a write into its page, and only then sends the request. If the daemon has that
 * page dropped in between, a reader can fetch the old bytes again, and the kernel would keep them
 * for good. So each open node remembers which pages were dropped and read again since its last
 * write. A write to such pages has them dropped once more before it is answered. A lock for each
 * file orders these reads against the writes. */
#ifndef VOFS_FUSE_CACHE_IO_H
#define VOFS_FUSE_CACHE_IO_H

#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/kernel/reply.h"
#include "fuse/nodes/node.h"

/* Serves a read request on an inode, now or after an open window has closed. The caller fills in
 * all of the request but `serve`. */
void cache_read(struct held_request request);

struct write_request {
    fuse_req_t req;
    struct node *node;
    struct fs_extent extent; /* at the offset that the kernel has given */
    bool appends;            /* the file was opened with O_APPEND */
    bool is_mapped;          /* it is the writeback of pages that were changed through a mapping */
    /* Puts bytes in the store, as fs_write() does for one extent. It is called with the gate
     * shared, and for mapped pages may be called once for each page. */
    int (*store)(const struct write_request *write, struct fs_extent *extent);
};
/* Stores a write, has the kernel drop any page that it has wrong, and answers the request. */
void cache_write(const struct write_request *write);

/* Makes a view hold all that programs have done to it: has the kernel write out the pages that they
 * changed through mappings, and waits a moment for the files that they deleted to be freed. The
 * caller has called jobs_enter(). Returns 0, or the reason why a page could not be stored. */
int cache_flush(struct daemon *daemon, struct view_id view);

#endif
