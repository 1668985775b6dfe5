/* A pool maps regions from the host, and unmaps each once it is empty. A region is cut into slabs,
 * and each slab has items of one size. The lowest free place is used first, so items that are
 * allocated together lie together. */
#include "base/pool.h"

#include "base/arith.h"
#include "base/thread.h"

#include <assert.h>
#include <sys/mman.h>

#if __has_include(<sanitizer/asan_interface.h>)
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(bytes, length) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(bytes, length) ((void)0)
#endif

enum {
    REGION_SLABS = 32,
    REGIONS_MAX = UINT32_MAX / POOL_REGION_GRAINS,
    SMALL_REGIONS = 4, /* only regions after this many ask for huge pages */
    SLAB_BYTES = POOL_REGION_BYTES / REGION_SLABS,
    SLAB_GRAINS = SLAB_BYTES / POOL_GRAIN,
    PREFAULT_STEP_BYTES = 4096, /* no page is smaller */
    WORD_BITS = 32,
};

/* A slab is aligned to its size, so rounding an item's address down gives its slab. */
struct pool_slab {
    LIST_ENTRY(pool_slab) in_partial;
    pool_ref ref; /* of its first byte */
    uint32_t item_bytes;
    uint32_t reciprocal; /* 2^32 / item_bytes, rounded up */
    uint32_t capacity;
    uint32_t count;
    uint32_t full_words; /* the words of `taken` before this index have no bit clear */
    uint32_t taken[SLAB_GRAINS / WORD_BITS];
    _Alignas(CACHE_LINE_BYTES) uint8_t items[]; /* each item is aligned too, if its size allows */
};

static size_t region_count(const struct pool *pool)
{
    return pool->regions.length / sizeof(struct pool_region);
}

static struct pool_region *region_at(const struct pool *pool, size_t index)
{
    return (struct pool_region *)pool->regions.data + index;
}

static uint8_t *map_aligned(bool is_huge)
{
    uint8_t *mapped = mmap(NULL, (size_t)2 * POOL_REGION_BYTES, PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapped == MAP_FAILED)
        return NULL;
    /* The host maps downward, so the higher choice lets neighbours join into one mapping. */
    size_t before = POOL_REGION_BYTES - (uintptr_t)mapped % POOL_REGION_BYTES;
    uint8_t *bytes = mapped + before;
    munmap(mapped, before);
    if (before < POOL_REGION_BYTES)
        munmap(bytes + POOL_REGION_BYTES, POOL_REGION_BYTES - before);
    (void)madvise(bytes, POOL_REGION_BYTES, is_huge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
    return bytes;
}

static void unmap(struct pool_region *region)
{
    if (!region->bytes)
        return;
    ASAN_UNPOISON_MEMORY_REGION(region->bytes, POOL_REGION_BYTES);
    munmap(region->bytes, POOL_REGION_BYTES);
    region->bytes = NULL;
}

static void *prefault(void *region)
{
    for (size_t at = 0; at < POOL_REGION_BYTES; at += PREFAULT_STEP_BYTES)
        ((volatile uint8_t *)region)[at] = 0;
    return NULL;
}

static void prepare_next_region(struct pool *pool)
{
    struct pool_region region = {.bytes = map_aligned(true)};
    if (region.bytes && thread_start(&pool->prefault_thread, prefault, region.bytes) < 0)
        unmap(&region);
    pool->next_region = region.bytes;
}

static uint8_t *take_next_region(struct pool *pool)
{
    uint8_t *bytes = pool->next_region;
    if (bytes)
        pthread_join(pool->prefault_thread, NULL);
    pool->next_region = NULL;
    return bytes;
}

static uint8_t *map_region(struct pool *pool, bool is_huge)
{
    uint8_t *bytes = pool->next_region ? take_next_region(pool) : map_aligned(is_huge);
    if (is_huge && pool->prefaults)
        prepare_next_region(pool);
    return bytes;
}

void pool_set_prefault(struct pool *pool, bool prefaults)
{
    pool->prefaults = prefaults;
    unmap(&(struct pool_region){.bytes = take_next_region(pool)});
}

static struct pool_slab *add_slab(struct pool *pool, uint32_t item_bytes)
{
    while (pool->full_regions < region_count(pool) &&
           region_at(pool, pool->full_regions)->used_slabs == UINT32_MAX)
        pool->full_regions++;
    size_t index = pool->full_regions;
    if (index == REGIONS_MAX ||
        (index == region_count(pool) &&
         buffer_append(&pool->regions, &(struct pool_region){0}, sizeof(struct pool_region)) < 0))
        return NULL;
    struct pool_region *region = region_at(pool, index);
    if (!region->bytes)
        region->bytes = map_region(pool, index >= SMALL_REGIONS);
    if (!region->bytes)
        return NULL;

    size_t place = lowest_bit(~region->used_slabs);
    region->used_slabs |= bit_run((uint32_t)place, 1);
    struct pool_slab *slab = (struct pool_slab *)(region->bytes + place * SLAB_BYTES);
    *slab = (struct pool_slab){.ref = (pool_ref)(index * POOL_REGION_GRAINS + place * SLAB_GRAINS),
                               .item_bytes = item_bytes,
                               .reciprocal = UINT32_MAX / item_bytes + 1,
                               .capacity = (uint32_t)(SLAB_BYTES - sizeof *slab) / item_bytes};
    ASAN_POISON_MEMORY_REGION(slab->items, SLAB_BYTES - sizeof *slab);
    LIST_INSERT_HEAD(&pool->partial[item_bytes / POOL_GRAIN], slab, in_partial);
    return slab;
}

static void remove_slab(struct pool *pool, struct pool_slab *slab)
{
    size_t index = slab->ref / POOL_REGION_GRAINS;
    struct pool_region *region = region_at(pool, index);
    LIST_REMOVE(slab, in_partial);
    region->used_slabs &= ~bit_run(slab->ref / SLAB_GRAINS % REGION_SLABS, 1);
    pool->full_regions = min_u64(pool->full_regions, index);
    if (region->used_slabs == 0)
        unmap(region);
}

static struct pool_slab *slab_of(const void *item)
{
    return (struct pool_slab *)((uintptr_t)item / SLAB_BYTES * SLAB_BYTES);
}

/* Divides by the item size through a multiplication, which is exact for offsets within a slab. */
static uint32_t index_at(const struct pool_slab *slab, size_t offset)
{
    return (uint32_t)((uint64_t)offset * slab->reciprocal >> 32);
}

void *pool_take(struct pool *pool, size_t bytes)
{
    assert(bytes > 0 && bytes <= POOL_ITEM_MAX);
    uint32_t grains = div_up_u32((uint32_t)bytes, POOL_GRAIN);
    struct pool_slab *slab = LIST_FIRST(&pool->partial[grains]);
    if (!slab && !(slab = add_slab(pool, grains * POOL_GRAIN)))
        return NULL;
    while (slab->taken[slab->full_words] == UINT32_MAX)
        slab->full_words++;
    uint32_t bit = lowest_bit(~slab->taken[slab->full_words]);
    slab->taken[slab->full_words] |= bit_run(bit, 1);
    if (++slab->count == slab->capacity)
        LIST_REMOVE(slab, in_partial);
    pool->items++;
    pool->item_bytes += slab->item_bytes;
    void *item = slab->items + (size_t)(slab->full_words * WORD_BITS + bit) * slab->item_bytes;
    ASAN_UNPOISON_MEMORY_REGION(item, bytes);
    return item;
}

void pool_give(struct pool *pool, void *item)
{
    if (!item)
        return;
    struct pool_slab *slab = slab_of(item);
    struct pool_slabs *partial = &pool->partial[slab->item_bytes / POOL_GRAIN];
    uint32_t index = index_at(slab, (size_t)((uint8_t *)item - slab->items));
    assert(slab->taken[index / WORD_BITS] >> index % WORD_BITS & 1);
    slab->taken[index / WORD_BITS] &= ~bit_run(index % WORD_BITS, 1);
    slab->full_words = min_u32(slab->full_words, index / WORD_BITS);
    ASAN_POISON_MEMORY_REGION(item, slab->item_bytes);
    pool->items--;
    pool->item_bytes -= slab->item_bytes;
    if (slab->count-- == slab->capacity)
        LIST_INSERT_HEAD(partial, slab, in_partial);
    /* The last slab with room is kept even if empty. Otherwise allocating and freeing one item
     * could map and unmap a region each time. */
    if (slab->count == 0 && LIST_NEXT(LIST_FIRST(partial), in_partial))
        remove_slab(pool, slab);
}

void pool_free(struct pool *pool)
{
    pool_set_prefault(pool, false);
    for (size_t index = 0; index < region_count(pool); index++)
        unmap(region_at(pool, index));
    buffer_free(&pool->regions);
    *pool = (struct pool){0};
}

pool_ref pool_ref_of(const void *item)
{
    return item ? slab_of(item)->ref + (pool_ref)((uintptr_t)item % SLAB_BYTES / POOL_GRAIN) : 0;
}

/* Returns the slab's first item that starts beyond `offset`, or 0. */
static pool_ref slab_after(const struct pool_slab *slab, uint32_t offset)
{
    const uint32_t start = sizeof *slab;
    uint32_t index = offset < start ? 0 : index_at(slab, offset - start) + 1;
    for (; index < slab->capacity; index += WORD_BITS - index % WORD_BITS) {
        uint32_t rest = slab->taken[index / WORD_BITS] >> index % WORD_BITS;
        if (rest != 0)
            return slab->ref + (start + (index + lowest_bit(rest)) * slab->item_bytes) / POOL_GRAIN;
    }
    return 0;
}

pool_ref pool_after(const struct pool *pool, pool_ref ref)
{
    uint32_t offset = ref % SLAB_GRAINS * POOL_GRAIN;
    for (size_t number = ref / SLAB_GRAINS; number < region_count(pool) * REGION_SLABS; number++) {
        const struct pool_region *region = region_at(pool, number / REGION_SLABS);
        size_t place = number % REGION_SLABS;
        pool_ref next = region->used_slabs >> place & 1
                            ? slab_after(slab_of(region->bytes + place * SLAB_BYTES), offset)
                            : 0;
        if (next != 0)
            return next;
        offset = 0;
    }
    return 0;
}

static struct pool_link *link_in(void *item, size_t offset)
{
    return (struct pool_link *)((uint8_t *)item + offset);
}

void pool_list_add(const struct pool *pool, pool_ref *first, void *item, size_t offset)
{
    pool_ref ref = pool_ref_of(item);
    *link_in(item, offset) = (struct pool_link){.next = *first};
    if (*first != 0)
        link_in(pool_at(pool, *first), offset)->previous = ref;
    *first = ref;
}

void pool_list_remove(const struct pool *pool, pool_ref *first, void *item, size_t offset)
{
    struct pool_link link = *link_in(item, offset);
    if (link.next != 0)
        link_in(pool_at(pool, link.next), offset)->previous = link.previous;
    if (link.previous != 0)
        link_in(pool_at(pool, link.previous), offset)->next = link.next;
    else
        *first = link.next;
}
