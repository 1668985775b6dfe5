/* The request that carries what api/wire.h describes. */
#include "api/wire.h"
#include "fuse/daemon.h"

#include <errno.h>

enum {
    /* These wait for the kernel, which may wait for a request, so they must leave it threads. */
    WAITERS_MAX = 4
};

_Static_assert(_IOC_SIZE(WIRE_IOCTL) == sizeof(struct wire_message),
               "the kernel sends only as many bytes as this architecture's ioctl number can tell");

static int dispatch(fuse_req_t req, const struct node *node, const struct fuse_file_info *file,
                    const struct wire_message *message)
{
    if (message->flags != 0)
        return -EOPNOTSUPP;
    if (message->verb == WIRE_ASK) {
        if (node->kind != NODE_QUERY || message->length > WIRE_BYTES)
            return -EINVAL;
        return is_from_owner(req) ? query_answer(req, report_of(file), (const char *)message->bytes,
                                                 message->length)
                                  : -EPERM;
    }
    if (message->verb < WIRE_WRITE || message->verb > WIRE_CANCEL)
        return -EOPNOTSUPP;
    return node->kind == NODE_INODE && (file->fh & HANDLE_WRITES)
               ? stage_receive(req, node, file->fh, message)
               : -EBADF;
}

static int admit(fuse_req_t req, const struct node *node, const struct fuse_file_info *file,
                 const struct wire_message *message)
{
    struct daemon *daemon = daemon_of(req);
    if (message->verb != WIRE_APPLY && message->verb != WIRE_ASK)
        return dispatch(req, node, file, message);
    int result = ++daemon->waiters > WAITERS_MAX ? -EAGAIN : notifier_enter_command(daemon);
    if (result == 0) {
        result = dispatch(req, node, file, message);
        notifier_leave_command(daemon);
    }
    daemon->waiters--;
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
