/* Writes of many extents. Their pieces come one by one through an ioctl (lib/api/wire.h), and are
 * staged in memory until they are applied together. */
#ifndef VOFS_FUSE_OPS_STAGED_WRITE_H
#define VOFS_FUSE_OPS_STAGED_WRITE_H

#include "api/wire.h"
#include "fuse/daemon.h"
#include "fuse/nodes/node.h"

/* Returns the state for `daemon->staged_writes`, or NULL without memory. */
struct staged_writes *staged_writes_new(void);
/* Drops all that is still staged, and frees the state. Does nothing if `daemon->staged_writes` is
 * NULL. */
void staged_writes_free(struct daemon *daemon);

/* Stages a piece, or applies or cancels the write that it belongs to. Applying returns once the
 * write is durable, and the caller has then called jobs_enter_command(). Any error drops the whole
 * write: -EXDEV if its pieces are not all of one view, and -E2BIG if 1 GiB is staged in all. */
int staged_write_receive(fuse_req_t req, const struct node *file, uint64_t handle,
                         const struct wire_message *message);
/* Drops the writes whose first piece came through this handle, or with 0 all writes. */
void staged_writes_drop(struct daemon *daemon, uint64_t handle);

#endif
