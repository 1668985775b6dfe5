/* Telling the kernel the sizes that a change has given to files, where a pin is not enough.
 *
 * From Linux 7.3, and in stable updates of older ones, a setattr that shows a larger size, and a
 * write or fallocate past the end that the kernel knows, zero whatever is cached in between. After
 * a change that is content, and a mapping could write the zeros back. So the size must come first,
 * in a notification. A closed file gets one too: an open may be on its way with the old size.
 *
 * The notification then waits for the file's last page, which a held read may have locked. So
 * unless the file is sure to have no reader, it has a thread of its own.
 *
 * There is no notification of a smaller size, and to touch every closed file would make a large
 * commit slow. So one that has shrunk is touched when it is next opened, before the answer. The
 * same is done for a file whose size a late reply may still overwrite (see replies.h). */
#ifndef VOFS_FUSE_CACHE_SIZES_H
#define VOFS_FUSE_CACHE_SIZES_H

#include "fuse/daemon.h"

struct held_request;

/* Start from zero, but for the first two. */
struct sizes {
    struct daemon *daemon;
    struct view_id view;
    struct buffer files;
};

/* Before the change, while opens and attributes are held: notes the sizes that the kernel has.
 * `open` is sorted, and has the files that may have a reader. These two return 0 or -ENOMEM. */
int sizes_measure(struct sizes *sizes, const struct buffer *inos, const struct buffer *open);
/* Adds a closed file that has joined the change since. */
int sizes_add_late(struct sizes *sizes, uint64_t ino);
/* After the change, without the gate, and with opens still held. Returns once the kernel has the
 * sizes, or that has stalled. */
void sizes_tell(struct sizes *sizes);
void sizes_free(struct sizes *sizes);

/* Returns true if it has taken the open over, to serve it again once the kernel has the size. The
 * file must count as open already. */
bool sizes_hold_open(const struct held_request *request);

#endif
