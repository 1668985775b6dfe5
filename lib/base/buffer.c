#include "base/buffer.h"

#include "base/arith.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    FIRST_CAPACITY = 512
};

static uint8_t *byte_at(const struct buffer *buffer, size_t offset)
{
    return (uint8_t *)buffer->data + offset;
}

int buffer_reserve(struct buffer *buffer, size_t extra)
{
    if (buffer->data && extra <= buffer->capacity - buffer->length)
        return 0;
    if (extra > SIZE_MAX / 4 || buffer->length > SIZE_MAX / 4)
        return -ENOMEM;
    size_t capacity = buffer->capacity ? buffer->capacity * 2 : FIRST_CAPACITY;
    if (capacity < buffer->length + extra)
        capacity = buffer->length + extra;
    void *data = realloc(buffer->data, capacity);
    if (!data)
        return -ENOMEM;
    buffer->data = data;
    buffer->capacity = capacity;
    return 0;
}

void *buffer_extend(struct buffer *buffer, size_t length)
{
    if (buffer_reserve(buffer, length) < 0)
        return NULL;
    buffer->length += length;
    return byte_at(buffer, buffer->length - length);
}

int buffer_append(struct buffer *buffer, const void *bytes, size_t length)
{
    return buffer_insert(buffer, buffer->length, bytes, length);
}

int buffer_append_text(struct buffer *buffer, const char *text)
{
    return buffer_append(buffer, text, strlen(text) + 1);
}

int buffer_insert(struct buffer *buffer, size_t offset, const void *bytes, size_t length)
{
    size_t after = buffer->length - offset;
    if (!buffer_extend(buffer, length))
        return -ENOMEM;
    memmove(byte_at(buffer, offset + length), byte_at(buffer, offset), after);
    if (length > 0)
        memcpy(byte_at(buffer, offset), bytes, length);
    return 0;
}

void buffer_remove(struct buffer *buffer, size_t offset, size_t length)
{
    buffer->length -= length;
    memmove(byte_at(buffer, offset), byte_at(buffer, offset + length), buffer->length - offset);
}

void buffer_fit(struct buffer *buffer)
{
    void *data = buffer->length > 0 ? realloc(buffer->data, buffer->length) : NULL;
    if (data)
        *buffer = (struct buffer){data, buffer->length, buffer->length};
}

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}

static int compare_keys(const void *a, const void *b)
{
    return compare_u64(*(const uint64_t *)a, *(const uint64_t *)b);
}

void buffer_sort(struct buffer *buffer, size_t item_bytes)
{
    if (buffer->length > 0)
        qsort(buffer->data, buffer->length / item_bytes, item_bytes, compare_keys);
}

size_t buffer_search(const struct buffer *buffer, size_t item_bytes, uint64_t key)
{
    size_t low = 0;
    size_t high = buffer->length / item_bytes;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (compare_keys(byte_at(buffer, middle * item_bytes), &key) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

void *buffer_find(const struct buffer *buffer, size_t item_bytes, uint64_t key)
{
    size_t offset = buffer_search(buffer, item_bytes, key) * item_bytes;
    if (offset == buffer->length || compare_keys(byte_at(buffer, offset), &key) != 0)
        return NULL;
    return byte_at(buffer, offset);
}
