/* A cache of recently read pages, already checked and decrypted. It serves small records such as
 * inodes and directory entries, which are read often and share pages with their neighbours.
 *
 * A page never changes until its segment is erased, and a slot records the segment's tag, so
 * nothing needs invalidating. Readers may use the cache concurrently. A reader that finds a slot
 * busy skips the cache instead of waiting. */
#ifndef VOFS_LOG_STREAM_CACHE_H
#define VOFS_LOG_STREAM_CACHE_H

#include "media/media.h"

struct page_cache;

/* Returns an empty cache to be released with free(), or NULL without memory. */
struct page_cache *page_cache_new(void);
/* Copies `length` bytes at `offset` of the segment, which must lie within one page. Returns
 * false if that page is not cached. */
bool cache_get(struct page_cache *cache, const struct media_segment *segment, uint32_t offset,
               void *bytes, uint32_t length);
/* Stores a complete page in place of whichever page had its slot. Does nothing if the slot is
 * busy. */
void cache_put(struct page_cache *cache, const struct media_segment *segment, uint32_t page,
               const struct envelope *content);

#endif
