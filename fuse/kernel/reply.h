/* Answering a request, now or later. */
#ifndef VOFS_FUSE_KERNEL_REPLY_H
#define VOFS_FUSE_KERNEL_REPLY_H

#include "base/buffer.h"
#include "fs/fs.h"

#include <fuse_lowlevel.h>

/* The daemon tells the kernel of every change, so what the kernel caches need never expire. */
#define CACHE_SECONDS 1e9

/* A request whose answer has been put off. It takes no thread while it waits: whoever holds it
 * keeps a copy, and calls `serve` on that later. */
struct held_request {
    void (*serve)(const struct held_request *request);
    fuse_req_t req;
    fuse_ino_t id;
    uint64_t handle;            /* of an open */
    int error;                  /* of an open: if the holder sets it, `serve` must fail with it */
    uint64_t offset;            /* of a read */
    size_t size;                /* of a read, and 0 for any other request */
    bool is_direct;             /* of a read: it bypasses the page cache */
    char name[FS_NAME_MAX + 1]; /* of a lookup */
};

/* Answers with 0 or an error of the layers below. Programs see damage as EIO. */
void reply_result(fuse_req_t req, int result);
/* Answers a read with so many bytes, or with the error if `length` is negative. */
void reply_bytes(fuse_req_t req, const char *bytes, ssize_t length);
/* Answers a getxattr or a listxattr whose caller has `room` bytes, and frees the value. */
void reply_xattr(fuse_req_t req, int result, struct buffer *value, size_t room);

#endif
