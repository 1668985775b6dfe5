/* A slab allocator for millions of small items. An item has no header, never moves, and can be
 * named by a 32-bit reference. The items can be walked in the order of their references. A zeroed
 * pool is empty. A pool has no lock. */
#ifndef VOFS_BASE_POOL_H
#define VOFS_BASE_POOL_H

#include "base/buffer.h"

#include <pthread.h>
#include <stdbool.h>
#include <sys/queue.h>

enum {
    POOL_GRAIN = 16, /* sizes are rounded up to this, so a pool holds at most 64 GiB */
    POOL_ITEM_MAX = 1024,
    POOL_REGION_BYTES = 2 * 1024 * 1024,
    POOL_REGION_GRAINS = POOL_REGION_BYTES / POOL_GRAIN,
};

/* Names an item within its pool; 0 is none. It does not depend on where the host puts memory. */
typedef uint32_t pool_ref;

struct pool_region {
    uint8_t *bytes;      /* NULL while the region is not mapped */
    uint32_t used_slabs; /* one bit for each slab */
};

struct pool {
    struct buffer regions;
    size_t full_regions; /* the regions before this index have no free slab */
    /* The slabs that have room, by the size of their items in grains. */
    LIST_HEAD(pool_slabs, pool_slab) partial[POOL_ITEM_MAX / POOL_GRAIN + 1];
    uint64_t items;
    uint64_t item_bytes;

    bool prefaults;
    /* A region that is mapped ahead of need, or NULL. `prefault_thread` owns it until joined. */
    uint8_t *next_region;
    pthread_t prefault_thread;
};

/* Allocates an item of 1 to POOL_ITEM_MAX bytes, which are not cleared. Returns NULL without
 * memory. */
void *pool_take(struct pool *pool, size_t bytes);

/* Frees an item of this pool. Accepts NULL. */
void pool_give(struct pool *pool, void *item);

/* Frees all items at once, and leaves the pool empty and ready for use. */
void pool_free(struct pool *pool);

/* Turns prefaulting on or off, for a time in which the pool is filled at full speed. While it is on
 * and the pool is large, a thread faults in the pages of the next region before they are needed.
 * Turning it off joins that thread and unmaps the unused region. */
void pool_set_prefault(struct pool *pool, bool prefaults);

/* Returns the reference of an item of any pool, or 0 for NULL. */
pool_ref pool_ref_of(const void *item);

/* Returns the item that a reference names, or NULL for 0. */
static inline void *pool_at(const struct pool *pool, pool_ref ref)
{
    const struct pool_region *regions = pool->regions.data;
    if (ref == 0)
        return NULL;
    return regions[ref / POOL_REGION_GRAINS].bytes +
           (size_t)(ref % POOL_REGION_GRAINS) * POOL_GRAIN;
}

/* Returns the next item after `ref`, or 0 at the end. A walk starts from 0. Items may be allocated
 * and freed during a walk, and each item that exists throughout is met exactly once. */
pool_ref pool_after(const struct pool *pool, pool_ref ref);

/* The links of a doubly linked list of one pool's items. Each item has them at the same offset. */
struct pool_link {
    pool_ref previous, next;
};

/* Inserts the item at the front of the list that starts at `*first`. `offset` is that of the item's
 * struct pool_link. */
void pool_list_add(const struct pool *pool, pool_ref *first, void *item, size_t offset);

/* Unlinks an item that is in the list, without freeing it. */
void pool_list_remove(const struct pool *pool, pool_ref *first, void *item, size_t offset);

#endif
