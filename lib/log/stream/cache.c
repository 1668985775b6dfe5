#include "log/stream/cache.h"

#include "log/segment/page.h"
#include "log/state.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

enum {
    CACHED_PAGES = 256
};

struct slot {
    atomic_flag is_busy;
    uint32_t page;
    struct media_segment segment; /* its sequence is 0 while the slot is empty */
};

struct page_cache {
    struct slot slots[CACHED_PAGES];
    uint8_t data[CACHED_PAGES][PAGE_DATA_BYTES];
};

struct page_cache *page_cache_new(void)
{
    return calloc(1, sizeof(struct page_cache));
}

void log_drop_page_cache(struct log *log)
{
    for (size_t i = 0; i < CACHED_PAGES; i++)
        log->cache->slots[i].segment.tag.sequence = 0;
}

/* Locks the slot for that page. Returns NULL if another reader has it. */
static struct slot *enter(struct page_cache *cache, const struct media_segment *segment,
                          uint32_t page)
{
    struct slot *slot = &cache->slots[(segment->tag.salt + page) % CACHED_PAGES];
    return atomic_flag_test_and_set_explicit(&slot->is_busy, memory_order_acquire) ? NULL : slot;
}

static void leave(struct slot *slot)
{
    if (slot)
        atomic_flag_clear_explicit(&slot->is_busy, memory_order_release);
}

bool cache_get(struct page_cache *cache, const struct media_segment *segment, uint32_t offset,
               void *bytes, uint32_t length)
{
    uint32_t page = offset / PAGE_DATA_BYTES;
    struct slot *slot = enter(cache, segment, page);
    bool has = slot && slot->page == page && slot->segment.number == segment->number &&
               slot->segment.tag.sequence == segment->tag.sequence;
    if (has)
        memcpy(bytes, cache->data[slot - cache->slots] + offset % PAGE_DATA_BYTES, length);
    leave(slot);
    return has;
}

void cache_put(struct page_cache *cache, const struct media_segment *segment, uint32_t page,
               const struct envelope *content)
{
    struct slot *slot = enter(cache, segment, page);
    if (slot) {
        slot->page = page;
        slot->segment = *segment;
        memcpy(cache->data[slot - cache->slots], content->payload + PAGE_HEADER_BYTES,
               PAGE_DATA_BYTES);
    }
    leave(slot);
}
