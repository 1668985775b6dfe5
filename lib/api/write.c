/* Writes of many extents, sent to the daemon in pieces. */
#include "api/query.h"
#include "base/arith.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

/* Accepts only regular files, since a device could take the ioctl for one of its own. */
static int check_files(const struct vofs_extent *extents, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct stat status;
        if (extents[i].flags != 0)
            return -EINVAL;
        if (i > 0 && extents[i].fd == extents[i - 1].fd)
            continue;
        if (fstat(extents[i].fd, &status) < 0)
            return -errno;
        if (!S_ISREG(status.st_mode))
            return S_ISDIR(status.st_mode) ? -EISDIR : -EINVAL;
    }
    return 0;
}

static int send_extent(const struct vofs_extent *extent, struct wire_message *message)
{
    uint64_t done = 0;
    int result;
    do {
        message->verb = extent->bytes ? WIRE_WRITE : WIRE_TRIM;
        message->offset = extent->offset + done;
        message->length =
            extent->bytes ? min_u64(extent->length - done, WIRE_BYTES) : extent->length;
        if (extent->bytes)
            memcpy(message->bytes, (const uint8_t *)extent->bytes + done, message->length);
        result = wire_send(extent->fd, message);
        message->is_first &= result < 0;
        done += message->length;
    } while (result == 0 && done < extent->length);
    return result;
}

int vofs_write(const struct vofs_extent *extents, size_t count)
{
    int result = check_files(extents, count);
    if (result < 0 || count == 0)
        return result;
    struct wire_message *message = calloc(1, sizeof *message);
    if (!message)
        return -ENOMEM;
    message->is_first = 1;
    result = getrandom(&message->batch, sizeof message->batch, 0) < 0 ? -errno : 0;
    for (size_t i = 0; i < count && result == 0; i++)
        result = send_extent(&extents[i], message);
    message->verb = result == 0 ? WIRE_APPLY : WIRE_CANCEL;
    int ended = message->is_first ? 0 : wire_send(extents[0].fd, message);
    free(message);
    return result < 0 ? result : ended;
}
