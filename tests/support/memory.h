/* Memory for the tests' own use, and making the library's allocations fail. A program that uses
 * this is linked with --wrap for malloc, calloc, realloc, tsearch and pool_take. */
#ifndef VOFS_TESTS_MEMORY_H
#define VOFS_TESTS_MEMORY_H

#include "base/buffer.h"

#include <stdbool.h>

/* These give zeroed bytes, and never fail. */
void *must_allocate(size_t length);
void *must_extend(struct buffer *buffer, size_t length);

struct allocation_fault {
    bool armed;
    bool has_struck;
    uint64_t allocations_before; /* counted only while armed */
};
extern _Thread_local struct allocation_fault allocation_fault;

#endif
