#include "api/query.h"

#include "base/arith.h"
#include "base/file.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

enum {
    BUSY_PAUSE_US = 200
};

int wire_send(int fd, const struct wire_message *message)
{
    while (ioctl(fd, WIRE_IOCTL, message) < 0) {
        if (errno != EAGAIN)
            return errno == ENOTTY || errno == ENOSYS ? -EMEDIUMTYPE : -errno;
        usleep(BUSY_PAUSE_US);
    }
    return 0;
}

int query_ask(int query, const char *const *words, struct buffer *answer)
{
    struct wire_message message = {.verb = WIRE_ASK};
    for (; *words; words++) {
        size_t size = strlen(*words) + 1;
        if (size > WIRE_BYTES - message.length)
            return -ENAMETOOLONG;
        memcpy(message.bytes + message.length, *words, size);
        message.length += size;
    }
    int result = wire_send(query, &message);
    if (result < 0 || !answer)
        return result;
    return lseek(query, 0, SEEK_SET) < 0 ? -errno : file_read_text(query, answer);
}

int query_send_words(int query, const char *verb, const char *words, size_t length)
{
    struct wire_message message = {.verb = WIRE_ASK};
    size_t start = strlen(verb) + 1;
    memcpy(message.bytes, verb, start);
    int result = 0;
    for (size_t part; length > 0 && result == 0; words += part, length -= part) {
        const char *last = memrchr(words, '\0', min_u64(length, WIRE_BYTES - start));
        if (!last)
            return -ENAMETOOLONG;
        part = (size_t)(last + 1 - words);
        memcpy(message.bytes + start, words, part);
        message.length = start + part;
        result = wire_send(query, &message);
    }
    return result;
}

int query_once(const struct vofs_mount *mount, const char *const *words, struct buffer *answer)
{
    int query = query_open(mount);
    if (query < 0)
        return query;
    int result = query_ask(query, words, answer);
    close(query);
    return result;
}
