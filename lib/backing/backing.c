#include "backing/backing.h"

#include <errno.h>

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
