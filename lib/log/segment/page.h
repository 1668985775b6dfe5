/* The header that the log puts at the start of every page, and positions in a stream. */
#ifndef VOFS_LOG_SEGMENT_PAGE_H
#define VOFS_LOG_SEGMENT_PAGE_H

#include "flash/envelope.h"

enum {
    PAGE_HEADER_BYTES = 12,
    PAGE_DATA_BYTES = ENVELOPE_PAYLOAD_BYTES - PAGE_HEADER_BYTES,
    NO_RECORD = 0xFFFF,
    WHOLE_SEGMENT = 0xFFFF, /* as the page of a position: past the segment's last page */
};

enum page_kind {
    PAGE_RECORDS = 1,
    PAGE_CHECKPOINT = 2,
};

struct page_header {
    uint64_t durable;      /* the durable position of the page's stream when it was written */
    uint16_t first_record; /* offset of the first record that starts here, or NO_RECORD */
    uint8_t kind;          /* enum page_kind */
};

/* Returns the position of a page in the segment with that sequence number. Positions of one
 * stream compare in the order of writing. Every page before a durable position is durable. */
static inline uint64_t position(uint64_t sequence, uint32_t page)
{
    return sequence << 16 | page;
}

/* Returns the sequence number of the segment that a position lies in. */
static inline uint64_t position_sequence(uint64_t at)
{
    return at >> 16;
}

/* Writes the header into the first PAGE_HEADER_BYTES of the page's payload. */
void page_header_encode(const struct page_header *header, struct envelope *page);
/* Reads the header of a decrypted page. The fields are not checked. */
struct page_header page_header_decode(const struct envelope *page);

#endif
