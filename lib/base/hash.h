/* A hash table of one pool's items, whose keys are pairs of numbers. It grows by one bucket at a
 * time, so no call pays for a rehash. */
#ifndef VOFS_BASE_HASH_H
#define VOFS_BASE_HASH_H

#include "base/pool.h"

/* Keys of one space with nearby numbers get nearby buckets, which spares the processor's cache. */
struct hash_key {
    uint64_t space;
    uint64_t number;
};

enum {
    HASH_RUN_BUCKETS = 1024
};

/* Set the first four, and zero the rest. */
struct hash {
    const struct pool *pool;
    size_t link_offset; /* of a pool_ref in each item, which is the table's */
    struct hash_key (*key_of)(const void *item);
    uint64_t secret[2];

    pool_ref first_run[HASH_RUN_BUCKETS];
    struct buffer runs; /* pointers to the others */
    uint32_t doublings;
    size_t split; /* so many buckets are ahead by one more */
    uint64_t count;
};

/* Leaves the items alone. */
void hash_free(struct hash *hash);

/* Grows an empty table for so many items at once, as far as there is memory. */
void hash_expect(struct hash *hash, uint64_t count);

void *hash_find(const struct hash *hash, struct hash_key key);
/* No other item may have its key. It cannot fail: without memory the table merely gets fuller. */
void hash_add(struct hash *hash, void *item);
void hash_remove(struct hash *hash, void *item);

#endif
