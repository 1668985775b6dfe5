/* The lookups with which the kernel opens a file handle whose inode it has forgotten, as for an NFS
 * server. They work in the live tree. Elsewhere such a handle is stale. */
#ifndef VOFS_FUSE_OPS_HANDLES_H
#define VOFS_FUSE_OPS_HANDLES_H

#include <fuse_lowlevel.h>
#include <stdbool.h>

/* Serves a lookup of "." or "..", and returns true. Returns false for any other name. With ".", the
 * id comes from the handle, and may have no node. */
bool handles_serve_lookup(fuse_req_t req, fuse_ino_t id, const char *name);

#endif
