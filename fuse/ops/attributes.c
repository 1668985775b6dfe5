/* Requests on the attributes of a node, and of the filesystem. */
#include "fs/fs.h"
#include "fuse/cache/cache.h"
#include "fuse/cache/entries.h"
#include "fuse/cache/hold.h"
#include "fuse/cache/late_replies.h"
#include "fuse/cache/renumbering.h"
#include "fuse/cache/self_call.h"
#include "fuse/daemon.h"
#include "fuse/events/answers.h"
#include "fuse/events/new_directories.h"
#include "fuse/kernel/reply.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/reaper.h"
#include "fuse/ops/ops.h"
#include "fuse/ops/privileges.h"

#include <errno.h>

enum {
    /* What a file of no content takes, for the count of inodes that df shows. */
    EMPTY_FILE_BYTES = 768,
    /* One part in this many of the free space goes to the headers of what is written. */
    HEADER_SHARE = 64,
};

static void answer_attr(const struct held_request *request)
{
    reply_to_getattr(request->req, request->id);
}

/* Answers the setattr of self_touch(). The kernel has the file locked, and takes the size before
 * any further write. */
static void answer_touch(const struct held_request *request)
{
    nodes_doubt_size(daemon_of(request->req)->nodes, node_of(request->req, request->id)->ref,
                     false);
    reply_to_setattr(request->req, request->id);
}

static void serve_getattr(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *file)
{
    const struct node *node = node_of(req, id);
    struct held_request request = {.serve = answer_attr, .req = req, .id = id};
    if ((node->is_directory && new_directories_hold(&request)) || events_answer_getattr(req, id))
        return;
    if (node->is_directory || (self_is_caller(req) && !is_event_call(req)) ||
        !window_holds_attr(daemon_of(req), node->ref, &request))
        answer_attr(&request);
}

static void serve_setattr(fuse_req_t req, fuse_ino_t id, struct stat *wanted, int to_set,
                          struct fuse_file_info *file)
{
    const struct node *node = node_of(req, id);
    renumbering_block(daemon_of(req), node);
    if (node->is_directory)
        new_directories_record_attributes(daemon_of(req), node->ref);
    renumbering_unblock(daemon_of(req), node);
    if (events_answer_setattr(req, id))
        return;
    if (self_is_caller(req)) {
        struct held_request touch = {.serve = answer_touch, .req = req, .id = id};
        if (!window_holds_touch(daemon_of(req), node->ref, &touch))
            answer_touch(&touch);
        return;
    }
    struct daemon *daemon = daemon_of(req);
    const struct timespec now = {.tv_nsec = UTIME_NOW};
    struct fs_attr attr = {.mode = wanted->st_mode,
                           .uid = map_uid(&daemon->owner_map, wanted->st_uid),
                           .gid = map_gid(&daemon->owner_map, wanted->st_gid),
                           .size = (uint64_t)wanted->st_size,
                           .accessed = to_set & FUSE_SET_ATTR_ATIME_NOW ? now : wanted->st_atim,
                           .modified = to_set & FUSE_SET_ATTR_MTIME_NOW ? now : wanted->st_mtim};
    uint32_t which = (to_set & FUSE_SET_ATTR_MODE ? FS_SET_MODE : 0U) |
                     (to_set & FUSE_SET_ATTR_UID ? FS_SET_UID : 0U) |
                     (to_set & FUSE_SET_ATTR_GID ? FS_SET_GID : 0U) |
                     (to_set & FUSE_SET_ATTR_SIZE ? FS_SET_SIZE : 0U) |
                     (to_set & FUSE_SET_ATTR_ATIME ? FS_SET_ACCESSED : 0U) |
                     (to_set & FUSE_SET_ATTR_MTIME ? FS_SET_MODIFIED : 0U);
    gate_lock_shared(daemon);
    double seconds = late_replies_record(req, node) ? window_attr_seconds(daemon, node->ref) : 0;
    window_on_update(daemon, node->ref);
    int result =
        node->kind == NODE_INODE ? privileges_amend(req, node, &which, &attr.mode) : -EPERM;
    if (result == 0)
        result = fs_setattr(daemon->fs, node->ref, which, &attr);
    gate_unlock(daemon);
    reply_attr(req, result, node, &attr, seconds);
}

static void serve_statfs(fuse_req_t req, fuse_ino_t id)
{
    struct daemon *daemon = daemon_of(req);
    if (node_of(req, id)->kind != NODE_CONTROL) /* every command asks .vofs, just for the type */
        (void)reaper_settle_briefly(daemon);
    struct store_status store = fs_status(daemon->fs, false).store;
    uint64_t free_bytes = store.capacity_bytes - store.used_bytes;
    struct statvfs status = {.f_bsize = STORE_BLOCK_BYTES,
                             .f_frsize = STORE_BLOCK_BYTES,
                             .f_blocks = store.capacity_bytes / STORE_BLOCK_BYTES,
                             .f_bfree = free_bytes / STORE_BLOCK_BYTES,
                             .f_bavail =
                                 (free_bytes - free_bytes / HEADER_SHARE) / STORE_BLOCK_BYTES,
                             .f_files = store.capacity_bytes / EMPTY_FILE_BYTES,
                             .f_ffree = free_bytes / EMPTY_FILE_BYTES,
                             .f_namemax = FS_NAME_MAX};
    fuse_reply_statfs(req, &status);
}

void attributes_install(struct fuse_lowlevel_ops *ops)
{
    ops->getattr = serve_getattr;
    ops->setattr = serve_setattr;
    ops->statfs = serve_statfs;
}
