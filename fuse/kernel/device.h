/* The kernel's device, and the parts of its protocol that libfuse 3.14 does not pass on. */
#ifndef VOFS_FUSE_KERNEL_DEVICE_H
#define VOFS_FUSE_KERNEL_DEVICE_H

#include <fuse_lowlevel.h>
#include <stdbool.h>

struct device_read {
    fuse_ino_t id;
    uint64_t start, end;
};

/* After the mount. From then on, receiving gives -EAGAIN instead of waiting. */
int device_take_over(struct fuse_session *session);

/* Gives an empty buffer the memory for any request. Returns 0 or -ENOMEM. */
int device_allocate(struct fuse_session *session, struct fuse_buf *request);

/* Raises the size that the kernel has for a regular file, and then waits for its last page. */
void device_notify_growth(struct fuse_session *session, fuse_ino_t id, uint64_t size);

/* Has the kernel ask anew before it next uses a name, of at most NAME_MAX bytes. Before Linux 6.2
 * it drops the name. */
void device_expire_name(struct fuse_session *session, fuse_ino_t directory, const char *name);

/* These tell of the request that the calling thread has received last. */
/* Whether it is of a kind that moves much data, waits for the host or runs a command. */
bool device_request_may_be_slow(void);
bool device_request_reads(struct device_read *range); /* sets `range` only if so */
/* For a write or a truncation: whether the caller lacks the right to keep set-id bits. */
bool device_request_clears_ids(void);

#endif
