#include "api/read_request.h"

#include "api/query.h"
#include "base/arith.h"
#include "base/bytes.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    ATTR_NUMBERS = 13,
    USUAL_ANSWER_BYTES = 1024, /* with room for the answer, one read(2) fetches it */
};

static int append_numbers(struct buffer *answer, const uint64_t *numbers, size_t count)
{
    uint8_t *at = buffer_extend(answer, count * sizeof *numbers);
    if (!at)
        return -ENOMEM;
    for (size_t i = 0; i < count; i++)
        put_u64(&at, numbers[i]);
    return 0;
}

static int append_attr(struct buffer *answer, const struct fs_attr *attr)
{
    const uint64_t numbers[ATTR_NUMBERS] = {attr->ino,
                                            attr->mode,
                                            attr->uid,
                                            attr->gid,
                                            attr->links,
                                            attr->device,
                                            attr->size,
                                            attr->parent,
                                            (uint64_t)attr->accessed.tv_sec,
                                            (uint64_t)attr->accessed.tv_nsec,
                                            (uint64_t)attr->modified.tv_sec,
                                            (uint64_t)attr->modified.tv_nsec,
                                            attr->is_synthetic};
    return append_numbers(answer, numbers, ATTR_NUMBERS);
}

int read_attr_decode(const struct buffer *answer, struct fs_attr *attr)
{
    if (answer->length < ATTR_NUMBERS * sizeof(uint64_t))
        return -EPROTO;
    const uint8_t *at = answer->data;
    *attr = (struct fs_attr){.ino = get_u64(&at)};
    attr->mode = (uint32_t)get_u64(&at);
    attr->uid = (uint32_t)get_u64(&at);
    attr->gid = (uint32_t)get_u64(&at);
    attr->links = (uint32_t)get_u64(&at);
    attr->device = get_u64(&at);
    attr->size = get_u64(&at);
    attr->parent = get_u64(&at);
    attr->accessed.tv_sec = (time_t)get_u64(&at);
    attr->accessed.tv_nsec = (long)get_u64(&at);
    attr->modified.tv_sec = (time_t)get_u64(&at);
    attr->modified.tv_nsec = (long)get_u64(&at);
    attr->is_synthetic = get_u64(&at) != 0;
    return 0;
}

static int list_name(void *context, const struct fs_dirent *dirent)
{
    return buffer_append_text(context, dirent->name);
}

static int answer_content(struct fs *fs, struct fs_ref ref, const struct read_request *request,
                          struct buffer *answer)
{
    if (request->length > READ_LENGTH_MAX)
        return -EINVAL;
    size_t start = answer->length;
    void *bytes = buffer_extend(answer, request->length);
    ssize_t got = bytes ? fs_read(fs, ref, request->offset, bytes, request->length) : -ENOMEM;
    answer->length = start + (got < 0 ? 0 : (size_t)got);
    return got < 0 ? (int)got : 0;
}

static int answer_next_data(struct fs *fs, struct fs_ref ref, uint64_t offset,
                            struct buffer *answer)
{
    int64_t data = fs_seek(fs, ref, offset, true);
    int64_t hole = data < 0 ? data : fs_seek(fs, ref, (uint64_t)data, false);
    return hole < 0 ? (int)hole
                    : append_numbers(answer, (uint64_t[]){(uint64_t)data, (uint64_t)hole}, 2);
}

static int answer_plain_file(struct fs *fs, struct fs_ref ref, const struct read_request *request,
                             struct buffer *answer)
{
    struct buffer names = {0};
    int result = fs_listxattr(fs, ref, &names);
    bool has_xattrs = names.length > 0;
    buffer_free(&names);
    if (result == 0)
        result = fs_check_holes(fs, ref);
    if (result != 0)
        return result;
    if (has_xattrs ||
        (request->length > 0 && fs_seek(fs, ref, 0, false) != (int64_t)request->length))
        return -ENODATA;
    return answer_content(fs, ref, request, answer);
}

static int answer_inodes(struct fs *fs, struct view_id view, struct buffer *answer)
{
    struct buffer inos = {0};
    int result = fs_list_inodes(fs, view, &inos);
    if (result == 0 && inos.length > 0)
        result = append_numbers(answer, inos.data, inos.length / sizeof(uint64_t));
    buffer_free(&inos);
    return result;
}

int read_request_answer(struct fs *fs, struct view_id view, const struct read_request *request,
                        struct buffer *answer)
{
    const struct fs_ref ref = {view, request->ino};
    struct fs_attr attr;
    int result;
    switch (request->verb) {
    case READ_ATTR:
        result = fs_getattr(fs, ref, &attr);
        return result != 0 ? result : append_attr(answer, &attr);
    case READ_LOOKUP:
        result = fs_peek(fs, ref, request->name, &attr);
        return result != 0 ? result : append_attr(answer, &attr);
    case READ_NAMES:
        return fs_readdir(fs, ref, 0, false, list_name, answer);
    case READ_CONTENT:
        return answer_content(fs, ref, request, answer);
    case READ_NEXT_DATA:
        return answer_next_data(fs, ref, request->offset, answer);
    case READ_CHECK_HOLES:
        return fs_check_holes(fs, ref);
    case READ_XATTR_NAMES:
        return fs_listxattr(fs, ref, answer);
    case READ_XATTR:
        return fs_getxattr(fs, ref, request->name, answer);
    case READ_INODES:
        return answer_inodes(fs, view, answer);
    case READ_CHECK_STORE:
        return fs_status(fs, false).store.log.losses > 0 ? -EBADMSG : 0;
    case READ_PLAIN_FILE:
        return answer_plain_file(fs, ref, request, answer);
    }
    return -EINVAL;
}

/* The outcome follows the answer as a number, since a query that fails has no answer. */
int read_request_send(int query, const struct read_request *request, struct buffer *answer,
                      int *outcome)
{
    char numbers[4 * sizeof "18446744073709551615"];
    snprintf(numbers, sizeof numbers, "%d %" PRIu64 " %" PRIu64 " %" PRIu64, (int)request->verb,
             request->ino, request->offset, request->length);
    answer->length = 0;
    if (buffer_reserve(answer, request->length + USUAL_ANSWER_BYTES) < 0)
        return -ENOMEM;
    int result = query_ask(
        query, (const char *[]){"read", numbers, request->name ? request->name : "", NULL}, answer);
    const size_t trailer = sizeof(uint64_t) + 1; /* query_ask() has added a NUL */
    if (result < 0 || answer->length < trailer)
        return result < 0 ? result : -EPROTO;
    answer->length -= trailer;
    const uint8_t *at = (const uint8_t *)answer->data + answer->length;
    *outcome = -(int)get_u64(&at);
    return 0;
}

int read_request_serve(struct fs *fs, struct view_id view, const char *numbers, const char *name,
                       struct buffer *answer)
{
    uint64_t fields[4];
    for (size_t i = 0; i < COUNT_OF(fields); i++) {
        char *end;
        fields[i] = strtoull(numbers, &end, 10);
        if (end == numbers)
            return -EINVAL;
        numbers = end;
    }
    struct read_request request = {(enum read_verb)fields[0], fields[1], fields[2], fields[3],
                                   name};
    uint64_t error = (uint64_t)-read_request_answer(fs, view, &request, answer);
    return append_numbers(answer, &error, 1);
}
