#include "fuse/kernel/reply.h"

#include "base/buffer.h"

#include <errno.h>

void reply_result(fuse_req_t req, int result)
{
    fuse_reply_err(req, result == -EBADMSG ? EIO : -result);
}

void reply_xattr(fuse_req_t req, int result, struct buffer *value, size_t room)
{
    if (result < 0)
        reply_result(req, result);
    else if (room == 0)
        fuse_reply_xattr(req, value->length);
    else if (value->length > room)
        reply_result(req, -ERANGE);
    else
        fuse_reply_buf(req, value->data, value->length);
    buffer_free(value);
}

void reply_bytes(fuse_req_t req, const char *bytes, ssize_t length)
{
    if (length < 0)
        reply_result(req, (int)length);
    else
        fuse_reply_buf(req, bytes, (size_t)length);
}
