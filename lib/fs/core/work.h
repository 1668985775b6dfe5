/* Limiting how much a comparison may do. Work is counted and not timed, so that the same comparison
 * always ends the same way. A unit is about 0.1 microseconds, with the image in the host's cache.
 */
#ifndef VOFS_FS_CORE_WORK_H
#define VOFS_FS_CORE_WORK_H

#include <errno.h>
#include <stddef.h>

enum {
    WORK_PER_LOOKUP = 2, /* of one object in the index */
    WORK_PER_READ = 30,  /* of an inode, a directory entry or a page of content */
    WORK_READ_BYTES = 4096,
};

/* Takes `amount` from `*work_left`, or fails with -E2BIG and takes nothing if less is left. A null
 * `work_left` stands for no limit. */
static inline int work_spend(size_t *work_left, size_t amount)
{
    if (work_left && amount > *work_left)
        return -E2BIG;
    if (work_left)
        *work_left -= amount;
    return 0;
}

#endif
