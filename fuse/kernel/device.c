#include "fuse/kernel/device.h"

#include "base/arith.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/fuse.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
    JOINED_BYTES_MAX = 512,
    QUICK_WRITE_BYTES = 32 * 1024,
    OPCODE_STATX = 52, /* FUSE_STATX, which older headers lack */
    OPCODE_UNKNOWN = 0,
    EXPIRE_ONLY = 1, /* FUSE_EXPIRE_ONLY, which older headers lack */
};

struct request {
    struct fuse_in_header header;
    union {
        struct fuse_init_in init;
        struct fuse_read_in read;
        struct fuse_write_in write;
        struct fuse_setattr_in setattr;
    };
};

static _Thread_local const struct request *received;
static _Thread_local bool only_allocates;
static atomic_bool has_seen_outsider;

/* The pid is 0 for a caller outside the daemon's pid namespace, but also in requests that the
 * kernel makes by itself. These kinds always have a caller. */
static bool is_from_outsider(const struct fuse_in_header *header)
{
    return header->pid == 0 && (header->opcode == FUSE_LOOKUP || header->opcode == FUSE_GETATTR ||
                                header->opcode == FUSE_OPEN || header->opcode == FUSE_OPENDIR);
}

/* Some builds of libfuse 3.18 never answer a statx, so this disguises it as an unknown request.
 * Every libfuse refuses those, and the kernel then uses getattr for good. */
static ssize_t receive(int fd, void *bytes, size_t length, void *context)
{
    if (only_allocates) {
        errno = EAGAIN;
        return -1;
    }
    ssize_t moved = read(fd, bytes, length);
    struct request *request = moved >= (ssize_t)sizeof request->header ? bytes : NULL;
    if (request && request->header.opcode == OPCODE_STATX)
        request->header.opcode = OPCODE_UNKNOWN;
    if (request && is_from_outsider(&request->header))
        has_seen_outsider = true;
    received = request;
    return moved;
}

/* Joins small parts into one write. The kernel maps the page of each part separately, which is a
 * sixth of what a notification costs. */
static ssize_t write_parts(int fd, const struct iovec *parts, int count)
{
    uint8_t joined[JOINED_BYTES_MAX];
    size_t length = 0;
    for (int i = 0; i < count; length += parts[i++].iov_len) {
        if (parts[i].iov_len > sizeof joined - length)
            return writev(fd, parts, count);
        if (parts[i].iov_len > 0)
            memcpy(joined + length, parts[i].iov_base, parts[i].iov_len);
    }
    return write(fd, joined, length);
}

/* Adds a flag to the INIT reply which says that the daemon clears privileges itself. Without it the
 * kernel asks for an xattr before every write. */
static ssize_t send_parts(int fd, struct iovec *parts, int count, void *context)
{
    if (received && received->header.opcode == FUSE_INIT && count == 2 &&
        parts[1].iov_len == sizeof(struct fuse_init_out))
        ((struct fuse_init_out *)parts[1].iov_base)->flags |=
            received->init.flags & FUSE_HANDLE_KILLPRIV_V2;
    return write_parts(fd, parts, count);
}

int device_take_over(struct fuse_session *session)
{
    int fd = fuse_session_fd(session);
    if (fcntl(fd, F_SETFL, O_NONBLOCK) < 0)
        return -errno;
    return fuse_session_custom_io(
        session, &(struct fuse_custom_io){.read = receive, .writev = send_parts}, fd);
}

/* Only libfuse knows how large the buffer must be. It allocates one at the first attempt to
 * receive, so this makes an attempt that reads nothing. */
int device_allocate(struct fuse_session *session, struct fuse_buf *request)
{
    only_allocates = true;
    (void)fuse_session_receive_buf(session, request);
    only_allocates = false;
    return request->mem ? 0 : -ENOMEM;
}

/* The only notification that raises a size is one that stores the last byte, but that byte could
 * undo a write. The kernel takes the size before it copies, so this gives it a byte that cannot be
 * read. */
void device_notify_growth(struct fuse_session *session, fuse_ino_t id, uint64_t size)
{
    struct {
        struct fuse_out_header header;
        struct fuse_notify_store_out store;
    } head = {{.len = sizeof head + 1, .error = FUSE_NOTIFY_STORE},
              {.nodeid = id, .offset = size - 1, .size = 1}};
    const struct iovec parts[] = {{&head, sizeof head}, {NULL, 1}};
    ssize_t fault = writev(fuse_session_fd(session), parts, COUNT_OF(parts));
    (void)fault;
}

/* libfuse has no call for this that is the same in all its versions. */
void device_expire_name(struct fuse_session *session, fuse_ino_t directory, const char *name)
{
    struct {
        struct fuse_out_header header;
        uint64_t parent;
        uint32_t name_length, flags;
    } notice = {.header.error = FUSE_NOTIFY_INVAL_ENTRY,
                .parent = directory,
                .name_length = (uint32_t)strlen(name),
                .flags = EXPIRE_ONLY};
    char text[NAME_MAX + 1];
    snprintf(text, sizeof text, "%s", name);
    struct iovec parts[] = {{&notice, sizeof notice}, {text, notice.name_length + 1}};
    notice.header.len = (uint32_t)(parts[0].iov_len + parts[1].iov_len);
    if (writev(fuse_session_fd(session), parts, 2) < 0 && errno != ENOENT)
        fuse_lowlevel_notify_inval_entry(session, directory, name, notice.name_length);
}

bool device_has_seen_outsider(void)
{
    return has_seen_outsider;
}

bool device_request_may_be_slow(void)
{
    switch (received->header.opcode) {
    case FUSE_WRITE:
        return received->write.size > QUICK_WRITE_BYTES;
    case FUSE_READ:
    case FUSE_FSYNC:
    case FUSE_FSYNCDIR:
    case FUSE_SETXATTR:
    case FUSE_IOCTL:
    case FUSE_STATFS:
        return true;
    default:
        return false;
    }
}

bool device_request_reads(struct device_read *range)
{
    if (received->header.opcode != FUSE_READ)
        return false;
    *range = (struct device_read){received->header.nodeid, received->read.offset,
                                  received->read.offset + received->read.size};
    return true;
}

bool device_request_clears_ids(void)
{
    return received->header.opcode == FUSE_WRITE
               ? received->write.write_flags & FUSE_WRITE_KILL_SUIDGID
               : received->header.opcode == FUSE_SETATTR &&
                     (received->setattr.valid & FATTR_KILL_SUIDGID);
}
