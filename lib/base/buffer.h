/* A growable run of bytes, also used as an array of structs. Zeroed is empty. */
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

/* Adds `length` bytes for the caller to fill. Returns them, or NULL without memory. */
void *buffer_extend(struct buffer *buffer, size_t length);

/* These return 0 or -ENOMEM; on failure the buffer is unchanged. */
int buffer_append(struct buffer *buffer, const void *bytes, size_t length);
int buffer_append_text(struct buffer *buffer, const char *text); /* with its NUL */
int buffer_insert(struct buffer *buffer, size_t offset, const void *bytes, size_t length);

void buffer_remove(struct buffer *buffer, size_t offset, size_t length);
/* Gives back the room beyond its length, if it can. For buffers of which there are many. */
void buffer_fit(struct buffer *buffer);
void buffer_free(struct buffer *buffer);

/* For arrays of structs of `item_bytes` whose first member is a uint64_t key. */
void buffer_sort(struct buffer *buffer, size_t item_bytes);
/* The index of the first item whose key is at least `key`, in a sorted array. */
size_t buffer_search(const struct buffer *buffer, size_t item_bytes, uint64_t key);
/* The item with that key in a sorted array, or NULL. */
void *buffer_find(const struct buffer *buffer, size_t item_bytes, uint64_t key);

#endif
