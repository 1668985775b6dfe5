/* Byte ranges in files, for telling which of the kernel's pages a change has outdated. */
#ifndef VOFS_FUSE_KERNEL_RANGE_H
#define VOFS_FUSE_KERNEL_RANGE_H

#include "base/arith.h"
#include "base/buffer.h"

#include <stdbool.h>
#include <unistd.h>

/* The bytes from `start` up to, but not including, `end`. A range is empty if its end is 0. */
struct range {
    uint64_t start;
    uint64_t end;
};

#define WHOLE_FILE ((struct range){0, UINT64_MAX})
/* The kernel reads this start as negative, which asks it to drop only the file's attributes. */
#define NO_PAGES ((struct range){UINT64_MAX, UINT64_MAX})

/* Returns the whole pages that these bytes touch. */
static inline struct range pages_of(uint64_t offset, uint64_t length)
{
    uint64_t page = (uint64_t)getpagesize();
    return (struct range){offset / page * page, (offset + length + page - 1) / page * page};
}

/* Returns the pages of a write that the kernel is sure not to hold locked until the reply: all but
 * a last page that the write does not fill. */
static inline struct range unlocked_pages_of(uint64_t offset, uint64_t length)
{
    uint64_t page = (uint64_t)getpagesize();
    struct range pages = {pages_of(offset, 0).start, pages_of(offset + length, 0).start};
    bool is_in_one = length < page && pages_of(offset, length).end - pages.start <= page;
    return is_in_one ? (struct range){0} : pages;
}

/* Returns the part of `range` that lies within `bounds`. */
static inline struct range range_within(struct range range, struct range bounds)
{
    struct range part = {max_u64(range.start, bounds.start), min_u64(range.end, bounds.end)};
    return part.start < part.end ? part : (struct range){0};
}

/* Grows `*range` to cover `by` too, and any gap between them. */
static inline void range_widen(struct range *range, struct range by)
{
    if (by.end == 0)
        return;
    range->start = range->end == 0 ? by.start : min_u64(range->start, by.start);
    range->end = max_u64(range->end, by.end);
}

struct file_range {
    uint64_t ino;
    uint64_t start;
    uint64_t end;
};

/* Whether the two are in one file and share a byte. */
static inline bool ranges_overlap(struct file_range a, struct file_range b)
{
    return a.ino == b.ino && a.start < b.end && b.start < a.end;
}

/* Whether `range` overlaps any struct file_range in the list. */
static inline bool ranges_meet(const struct buffer *list, struct file_range range)
{
    const struct file_range *ranges = list->data;
    for (size_t i = 0; i < list->length / sizeof *ranges; i++)
        if (ranges_overlap(ranges[i], range))
            return true;
    return false;
}

#endif
