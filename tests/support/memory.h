/* Allocation for the tests' own use, and a way to make the library's allocations fail. A program
 * that uses this header is linked with --wrap for malloc, calloc, realloc, tsearch and
 * pool_take. */
#ifndef VOFS_TESTS_MEMORY_H
#define VOFS_TESTS_MEMORY_H

#include "base/buffer.h"

#include <stdbool.h>

/* Both functions return zeroed bytes, and never fail. */
void *must_allocate(size_t length);
void *must_extend(struct buffer *buffer, size_t length);

struct allocation_fault {
    bool armed;
    bool has_struck;
    uint64_t allocations_before; /* the allocations that succeed first; counted only while armed */
};
extern _Thread_local struct allocation_fault allocation_fault;

#endif
