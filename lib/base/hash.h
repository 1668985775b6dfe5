/* An intrusive hash table of the items of one pool, whose keys are pairs of numbers. It grows by
 * one bucket at a time, so no call pays for a rehash. It has no lock, and does not own the
 * items. */
#ifndef VOFS_BASE_HASH_H
#define VOFS_BASE_HASH_H

#include "base/pool.h"

/* Keys with the same `space` and nearby numbers get nearby buckets, which is good for the
 * processor's cache. */
struct hash_key {
    uint64_t space;
    uint64_t number;
};

enum {
    HASH_RUN_BUCKETS = 1024
};

/* The owner sets the first four members, and zeroes the rest. */
struct hash {
    const struct pool *pool;
    size_t link_offset; /* where each item has a pool_ref for the table's own use */
    struct hash_key (*key_of)(const void *item);
    uint64_t secret[2]; /* must be random if an attacker can choose the keys */

    /* Buckets are allocated in runs of HASH_RUN_BUCKETS. The first run needs no allocation. */
    pool_ref first_run[HASH_RUN_BUCKETS];
    struct buffer runs; /* pointers to the later runs */
    uint32_t doublings;
    size_t split; /* how many buckets have been split since the last doubling */
    uint64_t count;
};

/* Frees the buckets, but not the items. The table cannot be used afterwards. */
void hash_free(struct hash *hash);

/* Grows an empty table to suit `count` items, as far as there is memory. This saves splitting
 * buckets while they are added. */
void hash_reserve(struct hash *hash, uint64_t count);

/* Returns the item with this key, or NULL. If several have the key, returns the one added last. */
void *hash_find(const struct hash *hash, struct hash_key key);

/* Returns the item with the same key that was added before `item`, or NULL. */
void *hash_find_next(const struct hash *hash, void *item);

/* Adds an item of the pool, whose key must not change while it is in the table. This cannot fail:
 * without memory, the chains merely get longer. */
void hash_add(struct hash *hash, void *item);

/* Removes an item that is in the table, without freeing it. The table never shrinks. */
void hash_remove(struct hash *hash, void *item);

#endif
