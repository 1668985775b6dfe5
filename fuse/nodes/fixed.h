/* The names and attributes of the fixed nodes, which stand for no inode: .vofs, what is directly in
 * it, and the private directory. */
#ifndef VOFS_FUSE_NODES_FIXED_H
#define VOFS_FUSE_NODES_FIXED_H

#include "fuse/daemon.h"
#include "fuse/nodes/node.h"

/* Returns the node's name in its directory, or NULL for the private directory. */
const char *fixed_node_name(enum node_kind kind);
/* Returns the node's attributes, which never change. */
struct stat fixed_node_stat(const struct daemon *daemon, enum node_kind kind);
/* Returns the answer to a lookup of the node. Such a lookup need not be counted. */
struct fuse_entry_param fixed_node_entry(const struct daemon *daemon, enum node_kind kind);

#endif
