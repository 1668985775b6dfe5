#include "flash/backing.h"

#include <errno.h>

int backing_read(struct backing *backing, uint64_t offset, void *bytes, size_t length)
{
    for (size_t done = 0; done < length;) {
        ssize_t moved =
            backing->ops->read(backing, offset + done, (uint8_t *)bytes + done, length - done);
        if (moved > 0)
            done += (size_t)moved;
        else if (moved != -EINTR)
            return moved < 0 ? (int)moved : -EIO;
    }
    return 0;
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
