#include "base/file.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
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

char *file_path_of(int fd)
{
    char link[32];
    char path[PATH_MAX];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    ssize_t length = readlink(link, path, sizeof path);
    return length < 0 ? NULL : strndup(path, (size_t)length);
}
