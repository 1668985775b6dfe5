/* The steps of a read, for the media's other files: fetching raw pages, repairing them, and
 * counting their wrong bits. The host's error is never reported as -EBADMSG, which means damage. */
#ifndef VOFS_MEDIA_READ_H
#define VOFS_MEDIA_READ_H

#include "media/state.h"

enum {
    PAGE_REBUILT = PAGE_BITS /* in place of a count of wrong bits: the page needed parity */
};

/* Returns the binding that ties a page to its index in this erase cycle of the segment. */
struct binding page_binding(const struct media *media, const struct media_segment *segment,
                            uint32_t index);
/* Reads contiguous pages without checking them, and puts 0 or the host's error for each in
 * `results`. */
void pages_fetch(const struct media *media, struct flash_page first, uint32_t count,
                 struct envelope *pages, int *results);
/* Reads like pages_fetch(), but from the host's disk and not its cache. */
void pages_fetch_uncached(const struct media *media, struct flash_page first, uint32_t count,
                          struct envelope *pages, int *results);
/* Repairs a fetched page in place, with ECC or else parity, and leaves it encrypted. `fetched`
 * is the page's result from pages_fetch(). Returns the number of bits that ECC corrected,
 * PAGE_REBUILT, -EBADMSG or the host's error. */
int page_restore(const struct media *media, const struct media_segment *segment, uint32_t index,
                 struct envelope *page, int fetched);
/* Returns the pages read and the wrong bits found in a block, since the open or since
 * read_counts_set(). The other fields are 0. */
struct measurement read_counts_get(const struct media *media, struct flash_block block);
/* Replaces the block's counts after an erase or a test. Large counts are scaled down together. */
void read_counts_set(struct media *media, struct flash_block block, struct measurement measurement);

#endif
