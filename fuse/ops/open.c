#include "fuse/ops/open.h"

#include "fs/fs.h"
#include "fuse/cache/hold.h"
#include "fuse/cache/self_call.h"
#include "fuse/cache/sizes.h"
#include "fuse/control/control_file.h"
#include "fuse/daemon.h"
#include "fuse/events/exec_hold.h"
#include "fuse/kernel/reply.h"
#include "fuse/nodes/node.h"
#include "fuse/ops/ops.h"
#include "fuse/ops/staged_write.h"

#include <errno.h>
#include <fcntl.h>

enum {
    OPEN_TO_EXECUTE = 040, /* the kernel's __FMODE_EXEC, which no header has */
    OWN_HANDLE = 0,        /* of the daemon's own opens; no program gets it */
};

static _Atomic uint64_t handles; /* how many have been given out */

int file_open(struct daemon *daemon, struct node *node, struct fuse_file_info *file)
{
    int access = file->flags & O_ACCMODE;
    file->fh = ++handles << HANDLE_FLAG_BITS | (access == O_RDWR ? HANDLE_MAPPABLE : 0) |
               (access == O_RDWR || access == O_WRONLY ? HANDLE_WRITES : 0);
    file->keep_cache = 1;
    int result = nodes_open(daemon->nodes, node, access == O_RDWR);
    /* Otherwise a copy out of a restore point could make that very point yield its space. */
    if (result == 0 && node->ref.view.number != LIVE_VIEW.number)
        fs_count_reader(daemon->fs, node->ref.view, true);
    return result;
}

void file_release(struct daemon *daemon, struct node *node, const struct fuse_file_info *file)
{
    staged_writes_drop(daemon, file->fh);
    if (node->ref.view.number != LIVE_VIEW.number)
        fs_count_reader(daemon->fs, node->ref.view, false);
    nodes_release(daemon->nodes, node, file->fh & HANDLE_MAPPABLE);
}

static void open_control_file(fuse_req_t req, const struct node *node, struct fuse_file_info *file)
{
    bool reads = (file->flags & O_ACCMODE) == O_RDONLY;
    struct control_file *opened = reads ? control_file_open(daemon_of(req), node->kind) : NULL;
    file->fh = (uintptr_t)opened;
    file->direct_io = 1;
    if (!opened)
        reply_result(req, reads ? -ENOMEM : -EPERM);
    else if (fuse_reply_open(req, file) != 0)
        control_file_close(daemon_of(req), opened);
}

static void answer_open(const struct held_request *request)
{
    struct daemon *daemon = daemon_of(request->req);
    struct node *node = node_of(request->req, request->id);
    struct fuse_file_info file = {.fh = request->handle, .keep_cache = 1};
    if (request->error < 0) {
        file_release(daemon, node, &file);
        reply_result(request->req, request->error);
        return;
    }
    if (window_holds_open(daemon, node->ref, request) || sizes_hold_open(request))
        return;
    /* An update keeps only the files that were open in time. The kernel looks the name up anew. */
    if (node->ref.view.number != LIVE_VIEW.number &&
        fs_access(daemon->fs, node->ref, false) == -ESTALE) {
        file_release(daemon, node, &file);
        reply_result(request->req, -ESTALE);
        return;
    }
    struct fs_attr attr;
    /* The kernel may have cached that the file has no blocks: see stat_of(). */
    if ((file.fh & HANDLE_MAPPABLE) && fs_getattr(daemon->fs, node->ref, &attr) == 0 &&
        attr.blocks == 0 && attr.size > 0)
        fuse_lowlevel_notify_inval_inode(daemon->session, request->id, -1, 0);
    if (fuse_reply_open(request->req, &file) != 0)
        file_release(daemon, node, &file);
}

/* The daemon opens a file only to raise an event or to ask for its locks. It neither reads nor
 * writes, so the file does not count as open, and no switch takes it for one in use. */
static void open_for_daemon(fuse_req_t req, const struct node *node, bool writes)
{
    int result = fs_access(daemon_of(req)->fs, node->ref, writes);
    if (result < 0)
        reply_result(req, result);
    else
        fuse_reply_open(req, &(struct fuse_file_info){.fh = OWN_HANDLE, .keep_cache = 1});
}

static void serve_open(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *file)
{
    struct daemon *daemon = daemon_of(req);
    struct node *node = node_of(req, id);
    if (node->kind != NODE_INODE) {
        open_control_file(req, node, file);
        return;
    }
    bool writes = (file->flags & O_ACCMODE) != O_RDONLY;
    if (self_is_caller(req)) {
        open_for_daemon(req, node, writes);
        return;
    }
    /* The file counts as open before it is checked, or the eviction of its view could miss it. */
    int result = file_open(daemon, node, file);
    if (result == 0 && (result = fs_access(daemon->fs, node->ref, writes)) < 0)
        file_release(daemon, node, file);
    if (result < 0) {
        reply_result(req, result);
        return;
    }
    /* A commit uses this to tell sources from products. A program that is run is far more often a
     * product, so that does not count. */
    if ((file->flags & O_ACCMODE) != O_WRONLY && !(file->flags & OPEN_TO_EXECUTE))
        fs_record_open(daemon->fs, node->ref);
    struct held_request request = {.serve = answer_open, .req = req, .id = id, .handle = file->fh};
    result = file->flags & OPEN_TO_EXECUTE ? events_hold_exec(daemon, &request) : 0;
    if (result == 0) {
        answer_open(&request);
    } else if (result < 0) {
        file_release(daemon, node, file);
        reply_result(req, result);
    }
}

static void serve_release(fuse_req_t req, fuse_ino_t id, struct fuse_file_info *file)
{
    struct node *node = node_of(req, id);
    if (node->kind != NODE_INODE)
        control_file_close(daemon_of(req), control_file_of(file));
    else if (file->fh != OWN_HANDLE)
        file_release(daemon_of(req), node, file);
    reply_result(req, 0);
}

void open_install(struct fuse_lowlevel_ops *ops)
{
    ops->open = serve_open;
    ops->release = serve_release;
}
