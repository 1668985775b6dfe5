/* The request for SEEK_DATA and SEEK_HOLE. */
#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/kernel/job.h"
#include "fuse/kernel/range.h"
#include "fuse/kernel/reply.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/notify.h"
#include "fuse/ops/ops.h"

#include <errno.h>
#include <unistd.h>

struct seek {
    struct job job;
    fuse_req_t req;
    const struct node *node;
    uint64_t offset;
    bool wants_data;
};

static int64_t find(const struct seek *seek)
{
    struct fs *fs = seek->job.daemon->fs;
    int result = seek->node->kind == NODE_INODE ? fs_check_holes(fs, seek->node->ref) : -EINVAL;
    return result < 0 ? result : fs_seek(fs, seek->node->ref, seek->offset, seek->wants_data);
}

static void reply_found(fuse_req_t req, int64_t found)
{
    if (found < 0)
        reply_result(req, (int)found);
    else
        fuse_reply_lseek(req, found);
}

/* The hole that SEEK_DATA has skipped, or that SEEK_HOLE has found. */
static struct range hole_of(const struct seek *seek, int64_t found)
{
    int64_t end = seek->wants_data
                      ? found
                      : fs_seek(seek->job.daemon->fs, seek->node->ref, (uint64_t)found, true);
    return (struct range){seek->wants_data ? seek->offset : (uint64_t)found,
                          end < 0 ? UINT64_MAX : (uint64_t)end};
}

/* The kernel cannot write pages out without dropping them, so it is asked only for those in the
 * hole. If they fill it, SEEK_HOLE finds a further one. */
static void flush_and_seek(struct job *job)
{
    const struct seek *seek = (struct seek *)job;
    int64_t found = find(seek);
    for (uint64_t flushed_end = 0; found >= 0 || seek->wants_data; found = find(seek)) {
        struct range hole = hole_of(seek, found);
        if (hole.end <= flushed_end || hole.end <= hole.start)
            break;
        notify_inode(job->daemon, seek->node->ref, hole);
        flushed_end = hole.end;
    }
    reply_found(seek->req, found);
}

/* cp(1) does not read what it takes for a hole, so pages that were written through a mapping must
 * reach the store first. That takes further requests, and is left to a thread of its own. */
static void serve_lseek(fuse_req_t req, fuse_ino_t id, off_t offset, int whence,
                        struct fuse_file_info *file)
{
    struct daemon *daemon = daemon_of(req);
    struct seek seek = {{.daemon = daemon, .work = flush_and_seek},
                        req,
                        node_of(req, id),
                        (uint64_t)offset,
                        whence == SEEK_DATA};
    int64_t found = find(&seek);
    if (offset < 0 || (seek.wants_data && found == offset) || (!seek.wants_data && found < 0) ||
        !nodes_is_mappable(daemon->nodes, seek.node->ref) || !jobs_enter(daemon)) {
        reply_found(req, found);
        return;
    }
    if (!job_detach(&seek.job, sizeof seek))
        reply_result(req, -ENOMEM);
    jobs_leave(daemon);
}

void seek_install(struct fuse_lowlevel_ops *ops)
{
    ops->lseek = serve_lseek;
}
