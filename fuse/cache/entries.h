/* Describes inodes to the kernel, each with the time for which it may cache the answer. */
#ifndef VOFS_FUSE_CACHE_ENTRIES_H
#define VOFS_FUSE_CACHE_ENTRIES_H

#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/nodes/node.h"

#include <sys/stat.h>

/* Converts the attributes of an inode of a view. Sets `*seconds` to 0 if the kernel must not cache
 * them, and else leaves it alone. */
struct stat stat_of(struct daemon *daemon, struct view_id view, const struct fs_attr *attr,
                    double *seconds);
/* Fills in the answer to a lookup, and counts that lookup on the inode's node. `directory.ino` is 0
 * if the name is not a real one. Needs the gate. Returns 0 or -ENOMEM. */
int entry_of(struct daemon *daemon, struct fs_ref directory, const char *name,
             const struct fs_attr *attr, struct fuse_entry_param *entry);

/* Answers with the entry, or with `result` if that is an error. If the kernel does not take the
 * entry, its lookup is taken off the count. */
void reply_entry(fuse_req_t req, int result, const struct fuse_entry_param *entry);
/* Answers with these attributes, or with `result` if that is an error. A fixed node ignores
 * `attr`. */
void reply_attr(fuse_req_t req, int result, const struct node *node, const struct fs_attr *attr,
                double seconds);
/* Answers a getattr with the node's present attributes. */
void reply_to_getattr(fuse_req_t req, fuse_ino_t id);
/* Answers a setattr with the node's present attributes, without having changed any. */
void reply_to_setattr(fuse_req_t req, fuse_ino_t id);

#endif
