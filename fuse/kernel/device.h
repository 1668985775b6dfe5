/* The kernel's FUSE device, and the parts of its protocol that libfuse 3.14 does not pass on. */
#ifndef VOFS_FUSE_KERNEL_DEVICE_H
#define VOFS_FUSE_KERNEL_DEVICE_H

#include <fuse_lowlevel.h>
#include <stdbool.h>

struct device_read {
    fuse_ino_t id;
    uint64_t start, end;
};

/* Routes the session's reads and writes through this file. Call it after the mount. From then on,
 * receiving gives -EAGAIN instead of waiting. Returns 0 or an error. */
int device_take_over(struct fuse_session *session);

/* Gives an empty buffer enough memory for any request. Returns 0 or -ENOMEM. */
int device_allocate(struct fuse_session *session, struct fuse_buf *request);

/* Works as fuse_reply_attr() does, and gives a statx the time of birth too. */
void device_reply_attr(fuse_req_t req, const struct stat *status, struct timespec born,
                       double seconds);

/* Raises the size that the kernel has for a regular file. The kernel takes the size at once, but
 * the call then blocks for as long as the file's last page is locked. */
void device_notify_growth(struct fuse_session *session, fuse_ino_t id, uint64_t size);

/* Has the kernel look a name up again before it next uses it. The name has at most NAME_MAX bytes.
 * Before Linux 6.2 the kernel drops the name instead. */
void device_expire_name(struct fuse_session *session, fuse_ino_t directory, const char *name);

/* Whether a process outside the daemon's pid namespace has ever asked for a name or attributes, or
 * opened anything. */
bool device_has_seen_outsider(void);

/* Whether the request that this thread is serving moves much data, waits for the host or runs a
 * command. */
bool device_request_may_be_slow(void);
/* Whether the request that this thread is serving is a read. Sets `range` only if so. */
bool device_request_reads(struct device_read *range);
/* Whether the create that this thread is serving is for O_TMPFILE. Its name then means nothing. */
bool device_request_is_tmpfile(void);
/* Whether the write or truncation that this thread is serving comes from a caller who lacks the
 * right to keep set-id bits. */
bool device_request_clears_ids(void);

#endif
