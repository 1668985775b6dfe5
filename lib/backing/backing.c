#include "backing/backing.h"
#include "base/arith.h"
#include "base/bytes.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define ZERO_PAGE_BYTES (4 * KIB)
#define ZERO_PIECE_BYTES (4 * MIB)

typedef ssize_t reader(struct backing *backing, uint64_t offset, void *bytes, size_t length);

static int read_all(struct backing *backing, reader *read_some, uint64_t offset, void *bytes,
                    size_t length)
{
    for (size_t done = 0; done < length;) {
        ssize_t moved = read_some(backing, offset + done, (uint8_t *)bytes + done, length - done);
        if (moved > 0)
            done += (size_t)moved;
        else if (moved != -EINTR)
            return moved < 0 ? (int)moved : -EIO;
    }
    return 0;
}

int backing_read(struct backing *backing, uint64_t offset, void *bytes, size_t length)
{
    return read_all(backing, backing->ops->read, offset, bytes, length);
}

int backing_read_uncached(struct backing *backing, uint64_t offset, void *bytes, size_t length)
{
    const struct backing_ops *ops = backing->ops;
    return read_all(backing, ops->read_uncached ? ops->read_uncached : ops->read, offset, bytes,
                    length);
}

int backing_write(struct backing *backing, uint64_t offset, const void *bytes, size_t length)
{
    for (size_t done = 0; done < length;) {
        ssize_t moved = backing->ops->write(backing, offset + done, (const uint8_t *)bytes + done,
                                            length - done);
        if (moved > 0)
            done += (size_t)moved;
        else if (moved != -EINTR)
            return moved < 0 ? (int)moved : -EIO;
    }
    return 0;
}

/* Overwrites each run of pages that are not zeros, in a piece that was read from `offset`. */
static int zero_piece(struct backing *backing, uint64_t offset, uint8_t *piece, size_t length)
{
    int result = 0;
    for (size_t start = 0, end = 0; start < length && result == 0; start = end += ZERO_PAGE_BYTES) {
        while (end < length && !is_zeros(piece + end, ZERO_PAGE_BYTES))
            end += ZERO_PAGE_BYTES;
        result = backing_write(backing, offset + start, memset(piece + start, 0, end - start),
                               end - start);
    }
    return result;
}

int backing_zero(struct backing *backing, uint64_t offset, uint64_t length)
{
    uint8_t *piece = NULL;
    int result = 0;
    for (uint64_t end = offset + length; offset < end && result >= 0;) {
        if (backing->ops->skip_holes)
            offset = backing->ops->skip_holes(backing, offset) / ZERO_PAGE_BYTES * ZERO_PAGE_BYTES;
        if (offset >= end)
            break;
        if (!piece && !(piece = malloc(ZERO_PIECE_BYTES)))
            return -ENOMEM;
        size_t bytes = min_u64(end - offset, ZERO_PIECE_BYTES);
        /* A write may well mend a sector that cannot be read. */
        if (backing_read(backing, offset, piece, bytes) < 0)
            memset(piece, UINT8_MAX, bytes);
        result = zero_piece(backing, offset, piece, bytes);
        offset += bytes;
    }
    bool has_read = piece != NULL;
    free(piece);
    return result < 0 ? result : has_read;
}
