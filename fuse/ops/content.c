/* Requests on the content of files. */
#include "fs/fs.h"
#include "fuse/cache/cache.h"
#include "fuse/cache/hold.h"
#include "fuse/cache/io.h"
#include "fuse/cache/renumbering.h"
#include "fuse/control/control_file.h"
#include "fuse/daemon.h"
#include "fuse/kernel/device.h"
#include "fuse/kernel/range.h"
#include "fuse/kernel/reply.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/reaper.h"
#include "fuse/ops/ops.h"
#include "fuse/ops/privileges.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>

/* Whether a read bypasses the page cache. The kernel sets a lock owner only for those. O_DIRECT
 * does not tell, as such a descriptor can be mapped too. */
static bool is_direct(const struct fuse_file_info *file)
{
    return file->lock_owner != 0;
}

static void serve_read(fuse_req_t req, fuse_ino_t id, size_t size, off_t offset,
                       struct fuse_file_info *file)
{
    if (node_of(req, id)->kind == NODE_INODE) {
        cache_read((struct held_request){.req = req,
                                         .id = id,
                                         .offset = (uint64_t)offset,
                                         .size = size,
                                         .is_direct = is_direct(file)});
        return;
    }
    char *bytes = malloc(size);
    reply_bytes(req, bytes,
                bytes ? (ssize_t)control_file_read(daemon_of(req), control_file_of(file),
                                                   (size_t)offset, bytes, size)
                      : -ENOMEM);
    free(bytes);
}

static void serve_readlink(fuse_req_t req, fuse_ino_t id)
{
    char target[FS_TARGET_MAX + 1] = "";
    ssize_t length = fs_read(daemon_of(req)->fs, node_of(req, id)->ref, 0, target, FS_TARGET_MAX);
    if (length < 0)
        reply_result(req, (int)length);
    else
        fuse_reply_readlink(req, target);
}

static int store_extent(const struct write_request *write, struct fs_extent *extent)
{
    struct daemon *daemon = daemon_of(write->req);
    struct fs_ref file = write->node->ref;
    int result =
        write->is_mapped ? 0 : privileges_drop(write->req, file, device_request_clears_ids());
    if (result < 0)
        return result;
    uint64_t offset = extent->offset; /* fs_write() replaces FS_APPEND */
    bool retried = false;
    do {
        extent->offset = offset;
        result = fs_write(daemon->fs, file.view, extent, 1);
    } while (retry_when_full(daemon, result, &retried));
    return result;
}

static void serve_write(fuse_req_t req, fuse_ino_t id, const char *bytes, size_t size, off_t offset,
                        struct fuse_file_info *file)
{
    struct node *node = node_of(req, id);
    cache_write(&(struct write_request){.req = req,
                                        .node = node,
                                        .extent = {node->ref.ino, (uint64_t)offset, size, bytes},
                                        .appends = file->flags & O_APPEND,
                                        .is_mapped = file->writepage,
                                        .store = store_extent});
}

static void serve_fsync(fuse_req_t req, fuse_ino_t id, int only_data, struct fuse_file_info *file)
{
    const struct node *node = node_of(req, id);
    renumbering_block(daemon_of(req), node);
    int result = node->kind == NODE_INODE ? fs_access(daemon_of(req)->fs, node->ref, false) : 0;
    renumbering_unblock(daemon_of(req), node);
    reply_result(req, result < 0 ? result : fs_sync(daemon_of(req)->fs));
}

static int allocate(fuse_req_t req, struct fs_ref file, int mode, struct range range)
{
    int result = privileges_drop(req, file, fuse_req_ctx(req)->uid != 0);
    return result < 0
               ? result
               : fs_allocate(daemon_of(req)->fs, file, mode, range.start, range.end - range.start);
}

static void serve_fallocate(fuse_req_t req, fuse_ino_t id, int mode, off_t offset, off_t length,
                            struct fuse_file_info *file)
{
    struct daemon *daemon = daemon_of(req);
    struct fs_ref ref = node_of(req, id)->ref;
    gate_lock_shared(daemon);
    window_on_update(daemon, ref);
    struct range range = {(uint64_t)offset, (uint64_t)offset + (uint64_t)length};
    int result = allocate(req, ref, mode, range);
    if (result == -ENOSPC) {
        reaper_settle(daemon);
        result = allocate(req, ref, mode, range);
    }
    gate_unlock(daemon);
    reply_result(req, result);
}

void content_install(struct fuse_lowlevel_ops *ops)
{
    ops->read = serve_read;
    ops->readlink = serve_readlink;
    ops->write = serve_write;
    ops->fsync = serve_fsync;
    ops->fsyncdir = serve_fsync;
    ops->fallocate = serve_fallocate;
}
