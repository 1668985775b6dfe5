#include "log/segment/capacity.h"

#include "base/arith.h"
#include "log/segment/page.h"
#include "log/segment/table.h"
#include "log/state.h"

enum {
    PAYLOAD_MIN = 8 * 1024,
    PAYLOAD_MAX = 128 * 1024
};

/* A record never spans segments, so it is limited to a sixteenth of one to bound the waste. */
uint32_t log_payload_max(const struct log *log)
{
    uint32_t bytes = PAYLOAD_MAX;
    while (bytes > PAYLOAD_MIN && bytes > log->size->segment_pages * (FLASH_PAGE_BYTES / 16))
        bytes /= 2;
    return bytes;
}

/* Moving records can waste one record and two pages in each segment. A further 7% is left
 * unused, which bounds how much grooming a nearly full store needs for each byte written. */
static uint64_t fill_of_many(const struct log *log, uint32_t segments, uint64_t pages)
{
    uint64_t waste = record_cost(RECORD_NAME_MAX, log_payload_max(log)) + 2 * PAGE_DATA_BYTES;
    return excess_u64(pages * (PAGE_DATA_BYTES * 93 / 100), segments * waste);
}

uint32_t fill_bytes(const struct log *log, uint32_t pages)
{
    return (uint32_t)fill_of_many(log, 1, pages);
}

uint32_t segment_fill_bytes(const struct log *log, const struct segment *segment)
{
    return fill_bytes(log, media_pages(log->media, segment->media.number));
}

/* The capacity leaves out the groomer's reserve, an open segment for each stream, and one more
 * segment so that a group of any size fits. */
static uint64_t capacity_of(const struct log *log, uint32_t segments, uint64_t pages)
{
    return excess_u64(fill_of_many(log, segments, pages),
                      (uint64_t)(GROOM_RESERVE + STREAMS + 1) *
                          fill_bytes(log, log->size->segment_pages));
}

uint64_t segments_capacity_bytes(const struct log *log)
{
    return capacity_of(log, log->size->live_segments, log->size->live_pages);
}

uint64_t segments_new_capacity_bytes(const struct log *log)
{
    uint32_t segments = log->size->new_segments;
    return capacity_of(log, segments, (uint64_t)segments * log->size->segment_pages);
}

bool capacity_is_half_gone(const struct log *log)
{
    return segments_capacity_bytes(log) < segments_new_capacity_bytes(log) / 2;
}
