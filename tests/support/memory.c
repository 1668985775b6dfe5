#include "tests/support/memory.h"

#include "base/pool.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

_Thread_local struct allocation_fault allocation_fault;

void *real_malloc(size_t length) __asm__("__real_malloc");
void *real_calloc(size_t count, size_t length) __asm__("__real_calloc");
void *real_realloc(void *old, size_t length) __asm__("__real_realloc");
void *real_tsearch(const void *key, void **root, comparison_fn_t compare) __asm__("__real_tsearch");
void *real_pool_take(struct pool *pool, size_t bytes) __asm__("__real_pool_take");
void *faulty_malloc(size_t length) __asm__("__wrap_malloc");
void *faulty_calloc(size_t count, size_t length) __asm__("__wrap_calloc");
void *faulty_realloc(void *old, size_t length) __asm__("__wrap_realloc");
void *faulty_tsearch(const void *key, void **root,
                     comparison_fn_t compare) __asm__("__wrap_tsearch");
void *faulty_pool_take(struct pool *pool, size_t bytes) __asm__("__wrap_pool_take");

static bool strikes(void)
{
    struct allocation_fault *fault = &allocation_fault;
    if (!fault->armed || fault->has_struck || fault->allocations_before-- > 0)
        return false;
    fault->has_struck = true;
    return true;
}

void *faulty_malloc(size_t length)
{
    return strikes() ? NULL : real_malloc(length);
}

void *faulty_calloc(size_t count, size_t length)
{
    return strikes() ? NULL : real_calloc(count, length);
}

void *faulty_realloc(void *old, size_t length)
{
    return strikes() ? NULL : real_realloc(old, length);
}

void *faulty_tsearch(const void *key, void **root, comparison_fn_t compare)
{
    return strikes() ? NULL : real_tsearch(key, root, compare);
}

void *faulty_pool_take(struct pool *pool, size_t bytes)
{
    return strikes() ? NULL : real_pool_take(pool, bytes);
}

void *must_allocate(size_t length)
{
    void *bytes = real_calloc(1, length > 0 ? length : 1);
    if (!bytes)
        abort();
    return bytes;
}

void *must_extend(struct buffer *buffer, size_t length)
{
    bool armed = allocation_fault.armed;
    allocation_fault.armed = false;
    void *bytes = buffer_extend(buffer, length);
    allocation_fault.armed = armed;
    if (!bytes)
        abort();
    return memset(bytes, 0, length);
}
