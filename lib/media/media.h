/* Pages that can be trusted: a read gives the payload that was written there, or an error.
 *
 * A segment is one row of the flash, and has its number. Each life of a segment, from one erase
 * to the next, has a tag. A page's checksum covers the image's id, the page's address and that tag,
 * so a page that is damaged, lost, misplaced or left over from another life is never accepted. */
#ifndef VOFS_MEDIA_MEDIA_H
#define VOFS_MEDIA_MEDIA_H

#include "flash/flash.h"

enum {
    MEDIA_PAYLOAD_BYTES = FLASH_PAGE_BYTES - 12
};

struct media_page {
    uint8_t payload[MEDIA_PAYLOAD_BYTES];
    uint8_t trailer[FLASH_PAGE_BYTES - MEDIA_PAYLOAD_BYTES]; /* this layer's own */
};

struct media_tag {
    uint64_t sequence;
    /* Random, because a crash can lose every trace of a sequence number but some stray pages. */
    uint64_t salt;
};

/* One life of a segment. */
struct media_segment {
    uint32_t number;
    struct media_tag tag;
};

struct media {
    struct flash *flash;
    const struct env *env;
    uint32_t segments;
    uint32_t segment_pages;
};

void media_init(struct media *media, struct flash *flash, const struct env *env);

/* Erases a segment, and starts its next life under a sequence number. */
struct media_segment media_start(struct media *media, uint32_t number, uint64_t sequence);

/* Fills in the trailers and programs the pages. */
int media_write(struct media *media, const struct media_segment *segment, uint32_t first,
                uint32_t count, struct media_page *pages);

/* Returns 0, -EBADMSG if any page is not what was written, or the host's error. */
int media_read(const struct media *media, const struct media_segment *segment, uint32_t first,
               uint32_t count, struct media_page *pages);

/* The erase count of the segment's most worn block. */
uint32_t media_wear(const struct media *media, uint32_t number);

#endif
