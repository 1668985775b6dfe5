/* Managing the space of an image file on the filesystem that holds it. Failures are negative
 * errno values.
 *
 * XFS and btrfs can silently void a reservation: a reflink copy of the file shares its blocks,
 * and the next write to one of them needs a new block. On those hosts the file therefore also
 * has headroom, which is space allocated past its end. No copy shares the headroom, and it
 * survives an unmount. A write that meets ENOSPC releases some of it and tries again. */
#ifndef VOFS_BACKING_HOST_FILE_H
#define VOFS_BACKING_HOST_FILE_H

#include "backing/backing.h"

/* Allocates a range within the file, and unshares it if the host can. Succeeds without effect on
 * a host that cannot allocate. */
int host_file_reserve(int fd, uint64_t offset, uint64_t length);
/* Punches a hole in the range. Succeeds without effect on a host that cannot. */
int host_file_discard(int fd, uint64_t offset, uint64_t length);

/* Counts the range's allocated bytes. Returns zeros if the host does not support FIEMAP. */
struct host_blocks host_file_blocks(int fd, uint64_t offset, uint64_t length);

/* Measures the file and the filesystem that holds it. Returns -EOPNOTSUPP if that tells no size. */
int host_file_measure(int fd, struct host_space *space);

/* Allocates space past `size_bytes`, the size of the file, until there are `headroom_bytes` of
 * it. */
int host_file_grow_headroom(int fd, uint64_t size_bytes, uint64_t headroom_bytes);
/* Gives the host at least `bytes` of the headroom past `size_bytes`, or all of it. Returns false
 * if there was none. */
bool host_file_release_headroom(int fd, uint64_t size_bytes, uint64_t bytes);

/* Returns whether the directory of `path` supports sparse files, by trying a temporary one.
 * Returns true if in doubt. */
bool host_file_can_be_sparse(const char *path);

#endif
