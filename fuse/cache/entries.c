#include "fuse/cache/entries.h"

#include "base/crc.h"
#include "fs/fs.h"
#include "fuse/cache/hold.h"
#include "fuse/cache/late_replies.h"
#include "fuse/cache/renumbering.h"
#include "fuse/daemon.h"
#include "fuse/kernel/device.h"
#include "fuse/kernel/reply.h"
#include "fuse/nodes/fixed.h"
#include "fuse/nodes/inode_numbers.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/reaper.h"

#include <errno.h>

enum {
    SECTOR_BYTES = 512,
};

/* A file without blocks that may be mapped for writing is shown with one block. Pages that were
 * written through a mapping reach the store only later, and tar takes a file without blocks for one
 * hole and does not read it. */
struct stat stat_of(struct daemon *daemon, struct view_id view, const struct fs_attr *attr,
                    double *seconds)
{
    bool may_hide_data = attr->blocks == 0 && attr->size > 0 && S_ISREG(attr->mode) &&
                         nodes_is_mappable(daemon->nodes, (struct fs_ref){view, attr->ino});
    uint64_t blocks = may_hide_data ? 1 : attr->blocks;
    if (may_hide_data)
        *seconds = 0;
    struct fs_owner owner = shown_owner(&daemon->owner_map, attr);
    return (struct stat){.st_ino = inode_number(daemon->tags, view, attr->ino),
                         .st_mode = attr->mode,
                         .st_nlink = attr->links,
                         .st_uid = owner.uid,
                         .st_gid = owner.gid,
                         .st_rdev = attr->device,
                         .st_size = (off_t)attr->size,
                         .st_blksize = STORE_BLOCK_BYTES,
                         .st_blocks = (blkcnt_t)(blocks * (STORE_BLOCK_BYTES / SECTOR_BYTES)),
                         .st_atim = attr->accessed,
                         .st_mtim = attr->modified,
                         .st_ctim = inode_ctime(daemon->tags, view, attr)};
}

/* An NFS-style file handle holds a node's id and this generation. Outside the live tree the id
 * alone will not do, as it soon passes to another file. The kernel requires 0 for the top
 * directory. */
static uint32_t generation_of(struct nodes *nodes, struct fs_ref ref)
{
    if (ref.view.number == LIVE_VIEW.number && ref.ino == FS_ROOT)
        return 0;
    const uint64_t words[] = {ref.view.number, nodes_first_ino(nodes, ref)};
    return crc32c(0, words, sizeof words);
}

int entry_of(struct daemon *daemon, struct fs_ref directory, const char *name,
             const struct fs_attr *attr, struct fuse_entry_param *entry)
{
    struct view_id view = directory.view;
    struct fs_ref ref = {view, attr->ino};
    *entry =
        (struct fuse_entry_param){.ino = nodes_remember(daemon->nodes, ref, S_ISDIR(attr->mode)),
                                  .generation = generation_of(daemon->nodes, ref),
                                  .attr_timeout = window_attr_seconds(daemon, ref),
                                  .entry_timeout = window_name_seconds(daemon, directory, name)};
    entry->attr = stat_of(daemon, view, attr, &entry->attr_timeout);
    return entry->ino != 0 ? 0 : -ENOMEM;
}

void reply_entry(fuse_req_t req, int result, const struct fuse_entry_param *entry)
{
    struct daemon *daemon = daemon_of(req);
    if (result < 0)
        reply_result(req, result);
    else if (fuse_reply_entry(req, entry) != 0 && entry->ino != 0)
        reaper_forget(daemon, entry->ino, 1);
}

void reply_attr(fuse_req_t req, int result, const struct node *node, const struct fs_attr *attr,
                double seconds)
{
    if (result < 0) {
        reply_result(req, result);
        return;
    }
    struct stat status = node->kind == NODE_INODE
                             ? stat_of(daemon_of(req), node->ref.view, attr, &seconds)
                             : fixed_node_stat(daemon_of(req), node->kind);
    device_reply_attr(req, &status, node->kind == NODE_INODE ? attr->born : status.st_ctim,
                      seconds);
}

/* The kernel checks the top directory's mode on the way to .vofs, so an error here would shut out
 * every command, even status and unmount. The stand-in admits only the user who mounted, and is not
 * cached. Listing or changing the directory still gives the error. */
static void reply_stand_in_for_top(fuse_req_t req)
{
    struct daemon *daemon = daemon_of(req);
    struct stat status = fixed_node_stat(daemon, NODE_CONTROL);
    status.st_ino = inode_number(daemon->tags, LIVE_VIEW, FS_ROOT);
    status.st_mode = S_IFDIR | S_IRWXU;
    fuse_reply_attr(req, &status, 0);
}

static void reply_current(fuse_req_t req, const struct node *node, bool may_cache)
{
    struct daemon *daemon = daemon_of(req);
    renumbering_block(daemon, node);
    double seconds = may_cache ? window_attr_seconds(daemon, node->ref) : 0;
    struct fs_attr attr;
    int result = node->kind == NODE_INODE ? fs_getattr(daemon->fs, node->ref, &attr) : 0;
    renumbering_unblock(daemon, node);
    if (result < 0 && result != -ENOMEM && node_is_root(node))
        reply_stand_in_for_top(req);
    else
        reply_attr(req, result, node, &attr, seconds);
}

void reply_to_getattr(fuse_req_t req, fuse_ino_t id)
{
    reply_current(req, node_of(req, id), true);
}

void reply_to_setattr(fuse_req_t req, fuse_ino_t id)
{
    const struct node *node = node_of(req, id);
    reply_current(req, node, late_replies_record(req, node));
}
