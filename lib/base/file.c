#include "base/file.h"

#include <errno.h>
#include <unistd.h>

int file_read_all(int fd, size_t limit, struct buffer *bytes)
{
    while (bytes->length <= limit) {
        if (buffer_reserve(bytes, 1) < 0)
            return -ENOMEM;
        ssize_t length =
            read(fd, (char *)bytes->data + bytes->length, bytes->capacity - bytes->length);
        if (length == 0)
            return 0;
        if (length < 0 && errno != EINTR)
            return -errno;
        bytes->length += length > 0 ? (size_t)length : 0;
    }
    return -E2BIG;
}

int file_read_text(int fd, struct buffer *text)
{
    int result = file_read_all(fd, SIZE_MAX, text);
    return result < 0 ? result : buffer_append(text, "", 1);
}
