#include "fuse/nodes/fixed.h"

#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/kernel/reply.h"
#include "fuse/nodes/inode_numbers.h"
#include "fuse/nodes/node.h"

/* A command is a setxattr, for which the kernel wants write permission on the target. */
static const struct {
    const char *name;
    mode_t mode;
} fixed[NODE_INODE] = {
    [NODE_CONTROL] = {FS_CONTROL_NAME, S_IFDIR | 0755},
    [NODE_SNAPSHOTS] = {FS_SNAPSHOTS_NAME, S_IFDIR | 0555},
    [NODE_TRANSACTIONS] = {FS_TRANSACTIONS_NAME, S_IFDIR | 0500},
    [NODE_VERSIONS] = {FS_VERSIONS_NAME, S_IFDIR | 0500},
    [NODE_STATUS_REPORT] = {"status.json", S_IFREG | 0644},
    [NODE_SNAPSHOTS_REPORT] = {"snapshots.json", S_IFREG | 0444},
    [NODE_TRANSACTIONS_REPORT] = {"txn.json", S_IFREG | 0400},
    [NODE_LOG_REPORT] = {"log.json", S_IFREG | 0400},
    [NODE_QUERY] = {"query", S_IFREG | 0400},
    [NODE_PRIVATE] = {NULL, S_IFDIR | 0300},
};

struct stat fixed_node_stat(const struct daemon *daemon, enum node_kind kind)
{
    /* One link tells find(1) that subdirectories are not counted. */
    return (struct stat){.st_ino = (uint64_t)CONTROL_TAG << FS_INO_BITS | (FS_ROOT + 1 + kind),
                         .st_mode = fixed[kind].mode,
                         .st_nlink = 1,
                         .st_uid = daemon->owner.uid,
                         .st_gid = daemon->owner.gid,
                         .st_blksize = STORE_BLOCK_BYTES,
                         .st_atim = daemon->started,
                         .st_mtim = daemon->started,
                         .st_ctim = daemon->started};
}

struct fuse_entry_param fixed_node_entry(const struct daemon *daemon, enum node_kind kind)
{
    return (struct fuse_entry_param){.ino = nodes_fixed_id(daemon->nodes, kind),
                                     .attr = fixed_node_stat(daemon, kind),
                                     .attr_timeout = CACHE_SECONDS,
                                     .entry_timeout = CACHE_SECONDS};
}

const char *fixed_node_name(enum node_kind kind)
{
    return fixed[kind].name;
}
