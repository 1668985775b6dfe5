/* Clears the set-id bits and the capabilities of a file that is changed. The daemon has told the
 * kernel that it does so itself, which saves a round trip for each write. */
#ifndef VOFS_FUSE_OPS_PRIVILEGES_H
#define VOFS_FUSE_OPS_PRIVILEGES_H

#include "fs/fs.h"
#include "fuse/nodes/node.h"

/* Whether the inode is setgid and the caller is neither root nor a member of its group. If so,
 * `*attr` has the inode's attributes. */
bool caller_clears_setgid(fuse_req_t req, struct fs_ref ref, struct fs_attr *attr);
/* Call it before a change of content. It removes the file's capabilities, and with `clears_ids` its
 * set-id bits too. Returns 0 or an error. */
int privileges_drop(fuse_req_t req, struct fs_ref file, bool clears_ids);
/* Call it before a setattr. It adds to `*which` and `*mode` the clearing of set-id bits that the
 * setattr implies, and removes capabilities before a truncation. Returns 0, -EPERM if the caller
 * may not clear them, or another error. */
int privileges_amend(fuse_req_t req, const struct node *node, uint32_t *which, uint32_t *mode);

#endif
