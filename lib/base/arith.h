/* Small typed arithmetic. */
#ifndef VOFS_BASE_ARITH_H
#define VOFS_BASE_ARITH_H

#include <stdint.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)
#define CACHE_LINE_BYTES 64
#define NS_PER_MS INT64_C(1000000)
#define NS_PER_S INT64_C(1000000000)
#define NS_PER_MINUTE (60 * NS_PER_S)
#define NS_PER_DAY (86400 * NS_PER_S)

/* The lesser and the greater of two numbers, for each width. */
static inline uint32_t min_u32(uint32_t a, uint32_t b)
{
    return a < b ? a : b;
}

static inline uint32_t max_u32(uint32_t a, uint32_t b)
{
    return a > b ? a : b;
}

static inline uint64_t min_u64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

/* Returns a - b, or 0 where that would be negative. */
static inline uint64_t excess_u64(uint64_t a, uint64_t b)
{
    return a > b ? a - b : 0;
}

/* Returns the shorter of two waits, where a negative wait means for ever. */
static inline int64_t sooner_ns(int64_t a_ns, int64_t b_ns)
{
    return a_ns < 0 || (b_ns >= 0 && b_ns < a_ns) ? b_ns : a_ns;
}

/* Returns -1, 0 or 1, as qsort(3) expects. */
static inline int compare_u64(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

/* Returns a / b rounded up, without overflow. */
static inline uint32_t div_up_u32(uint32_t a, uint32_t b)
{
    return a / b + (a % b != 0);
}

/* Returns the number of set bits. __builtin_popcount() would be a function call on older
 * processors, and for newer ones the compiler turns this code into one instruction. */
static inline uint32_t count_bits(uint32_t mask)
{
    mask -= mask >> 1 & 0x55555555;
    mask = (mask & 0x33333333) + (mask >> 2 & 0x33333333);
    return ((mask + (mask >> 4)) & 0x0F0F0F0F) * 0x01010101 >> 24;
}

/* Returns the position of the lowest set bit. The mask must not be 0. */
static inline uint32_t lowest_bit(uint32_t mask)
{
    return (uint32_t)__builtin_ctz(mask);
}

/* Returns the position of the highest set bit, plus 1. The mask must not be 0. */
static inline uint32_t bit_span(uint32_t mask)
{
    return 32 - (uint32_t)__builtin_clz(mask);
}

/* Returns a mask of `count` set bits, from bit `first` upward. first + count must be at most 32. */
static inline uint32_t bit_run(uint32_t first, uint32_t count)
{
    return (uint32_t)(((UINT64_C(1) << count) - 1) << first);
}

/* 2^64 divided by the golden ratio. */
#define GOLDEN_U64 UINT64_C(0x9E3779B97F4A7C15)

/* A multiplicative hash. It has no secret, so it does not resist chosen keys. */
static inline uint32_t quick_hash(uint64_t number)
{
    return (uint32_t)(number * GOLDEN_U64 >> 32);
}

/* The finalizer of SplitMix64: every bit of the result depends on every bit of the input. */
static inline uint64_t mix(uint64_t bits)
{
    bits = (bits ^ bits >> 30) * UINT64_C(0xBF58476D1CE4E5B9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94D049BB133111EB);
    return bits ^ bits >> 31;
}

#endif
