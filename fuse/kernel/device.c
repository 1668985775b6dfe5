#include "fuse/kernel/device.h"

#include "base/arith.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/fuse.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
    JOINED_BYTES_MAX = 512,
    QUICK_WRITE_BYTES = 32 * 1024,
    OPCODE_STATX = 52,   /* FUSE_STATX, which older headers lack */
    OPCODE_TMPFILE = 51, /* FUSE_TMPFILE, likewise */
    EXPIRE_ONLY = 1,     /* FUSE_EXPIRE_ONLY, which older headers lack */
};

/* The kernel counts its requests from 0 and never gets to this bit. It marks a statx that is
 * disguised as a getattr, since another thread may answer it much later. */
#define UNIQUE_OF_STATX (UINT64_C(1) << 63)

/* The kernel's struct fuse_statx_out, which older headers lack. It embeds a struct statx. */
struct statx_reply {
    uint64_t valid_s;
    uint32_t valid_ns, flags;
    uint64_t spare[2];
    struct statx status;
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
static _Thread_local bool is_tmpfile;              /* `received` was that, and is disguised */
static _Thread_local const struct timespec *birth; /* for the reply that is being sent, or NULL */
static atomic_bool has_seen_outsider;

/* The pid is 0 for a caller outside the daemon's pid namespace, but also in requests that the
 * kernel makes by itself. These kinds always have a caller. */
static bool is_from_outsider(const struct fuse_in_header *header)
{
    return header->pid == 0 && (header->opcode == FUSE_LOOKUP || header->opcode == FUSE_GETATTR ||
                                header->opcode == FUSE_OPEN || header->opcode == FUSE_OPENDIR);
}

/* libfuse 3.14 knows neither statx nor tmpfile, and some builds of 3.18 never answer a statx. So
 * each is disguised as the older request whose arguments it starts with. */
static void disguise(struct fuse_in_header *header)
{
    is_tmpfile = header->opcode == OPCODE_TMPFILE;
    if (is_tmpfile)
        header->opcode = FUSE_CREATE;
    if (header->opcode == OPCODE_STATX) {
        header->opcode = FUSE_GETATTR;
        header->unique |= UNIQUE_OF_STATX;
    }
}

static ssize_t receive(int fd, void *bytes, size_t length, void *context)
{
    if (only_allocates) {
        errno = EAGAIN;
        return -1;
    }
    ssize_t moved = read(fd, bytes, length);
    struct request *request = moved >= (ssize_t)sizeof request->header ? bytes : NULL;
    if (request)
        disguise(&request->header);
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

static struct statx_reply statx_reply_of(const struct fuse_attr_out *reply)
{
    const struct fuse_attr *attr = &reply->attr;
    struct timespec born = birth ? *birth : (struct timespec){0};
    return (struct statx_reply){
        .valid_s = reply->attr_valid,
        .valid_ns = reply->attr_valid_nsec,
        .status = {.stx_mask = STATX_BASIC_STATS | (birth ? STATX_BTIME : 0),
                   .stx_blksize = attr->blksize,
                   .stx_nlink = attr->nlink,
                   .stx_uid = attr->uid,
                   .stx_gid = attr->gid,
                   .stx_mode = (uint16_t)attr->mode,
                   .stx_ino = attr->ino,
                   .stx_size = attr->size,
                   .stx_blocks = attr->blocks,
                   .stx_atime = {.tv_sec = (int64_t)attr->atime, .tv_nsec = attr->atimensec},
                   .stx_btime = {.tv_sec = born.tv_sec, .tv_nsec = (uint32_t)born.tv_nsec},
                   .stx_ctime = {.tv_sec = (int64_t)attr->ctime, .tv_nsec = attr->ctimensec},
                   .stx_mtime = {.tv_sec = (int64_t)attr->mtime, .tv_nsec = attr->mtimensec},
                   .stx_rdev_major = major(attr->rdev),
                   .stx_rdev_minor = minor(attr->rdev)}};
}

/* Turns the reply to a getattr into one to the statx that it really was. An error has one part. */
static ssize_t send_statx(int fd, const struct iovec *parts, int count)
{
    struct {
        struct fuse_out_header header;
        struct statx_reply body;
    } reply = {.header = *(const struct fuse_out_header *)parts[0].iov_base};
    reply.header.unique &= ~UNIQUE_OF_STATX;
    if (count == 2) {
        reply.header.len = sizeof reply;
        reply.body = statx_reply_of(parts[1].iov_base);
    }
    return write(fd, &reply, reply.header.len);
}

/* Adds a flag to the INIT reply which says that the daemon clears privileges itself. Without it the
 * kernel asks for an xattr before every write. */
static ssize_t send_parts(int fd, struct iovec *parts, int count, void *context)
{
    if (received && received->header.opcode == FUSE_INIT && count == 2 &&
        parts[1].iov_len == sizeof(struct fuse_init_out))
        ((struct fuse_init_out *)parts[1].iov_base)->flags |=
            received->init.flags & FUSE_HANDLE_KILLPRIV_V2;
    const struct fuse_out_header *header = parts[0].iov_base;
    return header->unique & UNIQUE_OF_STATX ? send_statx(fd, parts, count)
                                            : write_parts(fd, parts, count);
}

void device_reply_attr(fuse_req_t req, const struct stat *status, struct timespec born,
                       double seconds)
{
    birth = &born;
    fuse_reply_attr(req, status, seconds);
    birth = NULL;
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

bool device_request_is_tmpfile(void)
{
    return is_tmpfile;
}

bool device_request_clears_ids(void)
{
    return received->header.opcode == FUSE_WRITE
               ? received->write.write_flags & FUSE_WRITE_KILL_SUIDGID
               : received->header.opcode == FUSE_SETATTR &&
                     (received->setattr.valid & FATTR_KILL_SUIDGID);
}
