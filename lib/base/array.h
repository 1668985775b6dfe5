/* Arrays that start as zeros, and are enlarged now and then. */
#ifndef VOFS_BASE_ARRAY_H
#define VOFS_BASE_ARRAY_H

#include <stdbool.h>
#include <stddef.h>

/* Returns an array of `new_count` items: the first `count` of `items`, and then zeros. It frees
 * `items`, which may be NULL if `count` is 0. An array of only zeros is not copied, so it goes on
 * taking no memory. Without memory it sets `*has_failed`, and returns `items` unchanged. */
void *array_enlarge(void *items, size_t count, size_t new_count, size_t item_bytes,
                    bool *has_failed);

#endif
