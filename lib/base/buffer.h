/* A growable array of bytes, also used as an array of structs. A zeroed buffer is empty. A call
 * that adds bytes may move the data, and leaves the buffer unchanged if it fails. */
#ifndef VOFS_BASE_BUFFER_H
#define VOFS_BASE_BUFFER_H

#include <stddef.h>
#include <stdint.h>

struct buffer {
    void *data;
    size_t length;
    size_t capacity;
};

/* Makes sure that `extra` more bytes can be added without failing. Returns 0 or -ENOMEM. */
int buffer_reserve(struct buffer *buffer, size_t extra);

/* Adds `length` uninitialized bytes at the end. Returns a pointer to them, or NULL without
 * memory. */
void *buffer_extend(struct buffer *buffer, size_t length);

/* Copies the bytes to the end. They must not lie in the buffer. Returns 0 or -ENOMEM. */
int buffer_append(struct buffer *buffer, const void *bytes, size_t length);

/* Copies the text to the end, including its NUL. Returns 0 or -ENOMEM. */
int buffer_append_text(struct buffer *buffer, const char *text);

/* Inserts the bytes at `offset`, which is at most the buffer's length. Returns 0 or -ENOMEM. */
int buffer_insert(struct buffer *buffer, size_t offset, const void *bytes, size_t length);

/* Removes a range of existing bytes and closes the gap. The capacity stays. */
void buffer_remove(struct buffer *buffer, size_t offset, size_t length);

/* Shrinks the capacity to the length, if it can. Use it where many small buffers are kept. */
void buffer_fit(struct buffer *buffer);

/* Frees the memory, and leaves the buffer empty and ready for use. */
void buffer_free(struct buffer *buffer);

/* Sorts an array of structs of `item_bytes` each by their first member, a uint64_t key. The sort is
 * not stable. */
void buffer_sort(struct buffer *buffer, size_t item_bytes);

/* Returns the index of the first item whose key is at least `key`, or the number of items if there
 * is none. The array must be sorted as by buffer_sort(). */
size_t buffer_search(const struct buffer *buffer, size_t item_bytes, uint64_t key);

/* Returns the first item with this key in a sorted array, or NULL. */
void *buffer_find(const struct buffer *buffer, size_t item_bytes, uint64_t key);

#endif
