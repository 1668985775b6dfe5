/* Memory for millions of small items. They have no header, never move, can be named in 32 bits,
 * and can be walked in the order in which they lie. A zeroed pool is empty. It has no lock. */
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
    uint8_t *bytes; /* or NULL */
    uint32_t used_slabs;
};

struct pool {
    struct buffer regions;
    size_t full_regions; /* so many of the first have no slab to spare */
    LIST_HEAD(pool_slabs, pool_slab) roomy[POOL_ITEM_MAX / POOL_GRAIN + 1]; /* by size */
    uint64_t items;
    uint64_t item_bytes;

    bool hurries;
    uint8_t *next_region; /* or NULL; until `toucher` is joined, it is that thread's */
    pthread_t toucher;
};

/* The bytes are not cleared. NULL without memory. */
void *pool_take(struct pool *pool, size_t bytes);
/* Takes NULL too. */
void pool_give(struct pool *pool, void *item);
/* Frees all items at once. */
void pool_free(struct pool *pool);

/* For while it is filled at full speed: once it is large, a thread has the host clear the next
 * region ahead of need. Turning that off ends the thread, and gives that region back. */
void pool_hurry(struct pool *pool, bool hurries);

pool_ref pool_ref_of(const void *item);

static inline void *pool_at(const struct pool *pool, pool_ref ref)
{
    const struct pool_region *regions = pool->regions.data;
    if (ref == 0)
        return NULL;
    return regions[ref / POOL_REGION_GRAINS].bytes +
           (size_t)(ref % POOL_REGION_GRAINS) * POOL_GRAIN;
}

/* The next item, or 0. A walk starts from 0, and meets once each item that is there all along,
 * whatever comes and goes meanwhile. */
pool_ref pool_after(const struct pool *pool, pool_ref ref);

/* For a list of one pool's items, which each have this at `offset`. */
struct pool_link {
    pool_ref previous, next;
};

void pool_list_add(const struct pool *pool, pool_ref *first, void *item, size_t offset);
void pool_list_remove(const struct pool *pool, pool_ref *first, void *item, size_t offset);

#endif
