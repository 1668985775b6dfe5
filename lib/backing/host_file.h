/* The space of an image file on the filesystem that holds it. Failures are negative errno values.
 *
 * XFS and btrfs can take a reservation back without a word: a reflink copy of the file shares its
 * blocks, and the next write to one of them needs a new block. So on those hosts the file also has
 * headroom, which is space allocated past its end. No copy shares that, and it outlasts an unmount.
 * A write that meets ENOSPC releases some of it and tries again. */
#ifndef VOFS_BACKING_HOST_FILE_H
#define VOFS_BACKING_HOST_FILE_H

#include "backing/backing.h"

/* Both succeed and do nothing on a host that lacks the means. The range must be within the file. */
int host_file_reserve(int fd, uint64_t offset, uint64_t length);
int host_file_discard(int fd, uint64_t offset, uint64_t length);

/* Zeros if the host does not tell. */
struct host_blocks host_file_blocks(int fd, uint64_t offset, uint64_t length);

/* These take the size of the file, where its headroom starts. */
int host_file_grow_headroom(int fd, uint64_t size_bytes, uint64_t headroom_bytes);
/* Gives the host at least `bytes` of it, or all that there is. Returns false if there was none. */
bool host_file_release_headroom(int fd, uint64_t size_bytes, uint64_t bytes);

/* Whether a file beside the one at `path` can be long without taking space. True if in doubt. */
bool host_file_can_be_sparse(const char *path);

#endif
