/* How many bytes of records the segments can hold, given that the groomer must be able to work. */
#ifndef VOFS_LOG_SEGMENT_CAPACITY_H
#define VOFS_LOG_SEGMENT_CAPACITY_H

#include "log/segment/table.h"

/* Returns the fill limit for a segment of `pages` pages. Grooming a segment that holds fewer
 * needed bytes is sure to gain space. */
uint32_t fill_bytes(const struct log *log, uint32_t pages);
/* Returns fill_bytes() for the pages that the segment has now. */
uint32_t segment_fill_bytes(const struct log *log, const struct segment *segment);
/* Returns the log's capacity. A group can always be appended if it and the held bytes together
 * fit in the capacity. */
uint64_t segments_capacity_bytes(const struct log *log);
/* Returns the capacity that the log had before any block was retired. */
uint64_t segments_new_capacity_bytes(const struct log *log);
/* Returns whether retirement has taken more than half of the capacity. The flash then counts as
 * worn out, because the remaining blocks are about to fail too. */
bool capacity_is_half_gone(const struct log *log);

#endif
