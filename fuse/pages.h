/* Lists of byte ranges in files, for telling which of the kernel's pages a change has outdated. */
#ifndef VOFS_FUSE_PAGES_H
#define VOFS_FUSE_PAGES_H

#include "base/buffer.h"

#include <stdbool.h>

struct file_range {
    uint64_t ino;
    uint64_t start;
    uint64_t end;
};

static inline bool ranges_overlap(struct file_range a, struct file_range b)
{
    return a.ino == b.ino && a.start < b.end && b.start < a.end;
}

static inline bool ranges_meet(const struct buffer *list, struct file_range range)
{
    const struct file_range *ranges = list->data;
    for (size_t i = 0; i < list->length / sizeof *ranges; i++)
        if (ranges_overlap(ranges[i], range))
            return true;
    return false;
}

#endif
