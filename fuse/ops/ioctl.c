/* The ioctl that carries queries and staged writes, as lib/api/wire.h describes. */
#include "api/wire.h"
#include "fuse/control/commands.h"
#include "fuse/control/control_file.h"
#include "fuse/daemon.h"
#include "fuse/kernel/job.h"
#include "fuse/kernel/reply.h"
#include "fuse/nodes/node.h"
#include "fuse/ops/open.h"
#include "fuse/ops/ops.h"
#include "fuse/ops/staged_write.h"

#include <errno.h>

enum {
    /* How many queries and staged writes may run at once. They wait for the kernel, which may wait
     * for a request, so they must leave threads to serve it. */
    WAITERS_MAX = 4
};

_Static_assert(_IOC_SIZE(WIRE_IOCTL) == sizeof(struct wire_message),
               "the kernel sends only as many bytes as this architecture's ioctl number can tell");

static _Atomic uint32_t waiters;

static int dispatch(fuse_req_t req, const struct node *node, const struct fuse_file_info *file,
                    const struct wire_message *message)
{
    if (message->flags != 0)
        return -EOPNOTSUPP;
    if (message->verb == WIRE_ASK) {
        if (node->kind != NODE_QUERY || message->length > WIRE_BYTES)
            return -EINVAL;
        return is_from_owner(req) ? command_query(req, control_file_of(file),
                                                  (const char *)message->bytes, message->length)
                                  : -EPERM;
    }
    if (message->verb < WIRE_WRITE || message->verb > WIRE_CANCEL)
        return -EOPNOTSUPP;
    return node->kind == NODE_INODE && (file->fh & HANDLE_WRITES)
               ? staged_write_receive(req, node, file->fh, message)
               : -EBADF;
}

static int admit(fuse_req_t req, const struct node *node, const struct fuse_file_info *file,
                 const struct wire_message *message)
{
    struct daemon *daemon = daemon_of(req);
    if (message->verb != WIRE_APPLY && message->verb != WIRE_ASK)
        return dispatch(req, node, file, message);
    int result = ++waiters > WAITERS_MAX ? -EAGAIN : jobs_enter_command(daemon);
    if (result == 0) {
        result = dispatch(req, node, file, message);
        jobs_leave_command(daemon);
    }
    waiters--;
    return result;
}

static void serve_ioctl(fuse_req_t req, fuse_ino_t id, unsigned command, void *argument,
                        struct fuse_file_info *file, unsigned flags, const void *in,
                        size_t in_bytes, size_t out_bytes)
{
    int result = command == WIRE_IOCTL && in_bytes == sizeof(struct wire_message)
                     ? admit(req, node_of(req, id), file, in)
                     : -ENOTTY;
    if (result < 0)
        reply_result(req, result);
    else
        fuse_reply_ioctl(req, 0, NULL, 0);
}

void ioctl_install(struct fuse_lowlevel_ops *ops)
{
    ops->ioctl = serve_ioctl;
}
