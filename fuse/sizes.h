/* Telling the kernel the sizes of open files after a change, while their window is still open.
 *
 * FUSE has no notification for that, and waiting for the kernel to ask will not do. A mapping never
 * asks. And when stat(2) shows it a smaller size, it zeroes its last page even under a write that
 * it has yet to send. Only in answer to a setattr does it take a size with writers locked out. So
 * the daemon touches each file through its own mount, and answers that without changing anything.
 *
 * It reaches the files by number, in a directory that is empty to everyone else. Unlike their real
 * ones, that is never locked by a request that the window holds. */
#ifndef VOFS_FUSE_SIZES_H
#define VOFS_FUSE_SIZES_H

#include "fuse/daemon.h"

/* Returns the path of that directory, to be freed, or NULL if the mount is out of the daemon's
 * reach. The kernel then has it cached. Call it in a job, before requests are held. */
char *sizes_find_directory(struct daemon *daemon);
/* Call it after the change, without the gate. It takes the path over. */
void sizes_tell(struct daemon *daemon, struct view_id view, const struct buffer *inos,
                char *directory);

/* Serves the lookup and returns true if it is of that directory or in it. */
bool sizes_serve_lookup(fuse_req_t req, const struct node *parent, const char *name);
/* For a request on attributes: whether it is the daemon's own, and so must be answered at once. */
bool sizes_claim(fuse_req_t req, const struct node *node);

#endif
