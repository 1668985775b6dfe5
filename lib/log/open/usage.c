/* log_usage(): gathers the figures of all subsystems. */
#include "base/arith.h"
#include "log/metacopy/metacopy.h"
#include "log/segment/capacity.h"
#include "log/segment/reserve.h"
#include "log/segment/table.h"
#include "log/state.h"

struct log_usage log_usage(const struct log *log, bool in_full)
{
    struct log_usage usage = {.capacity_bytes = segments_capacity_bytes(log),
                              .new_capacity_bytes = segments_new_capacity_bytes(log),
                              .held_bytes = log->table->held_bytes,
                              .metacopy_bytes = log->metacopies->bytes,
                              .segment_bytes = fill_bytes(log, log->size->segment_pages),
                              .opened_segments = log->table->last_sequence,
                              .free_segments = free_count(log),
                              .losses = log->losses,
                              .is_worn_out = log->is_worn_out,
                              .host_is_full = log->reserve->refuses_growth,
                              .failure = log->failure};
    uint32_t counted = 0;
    for (uint32_t number = 0; in_full && number < log->size->segments; number++) {
        const struct segment *segment = segment_at(log, number);
        usage.segments_without_metacopy += segment->phase == SEGMENT_SEALED &&
                                           segment->stream != STREAM_METACOPY &&
                                           !metacopy_is_complete(segment);
        if (segment->phase == SEGMENT_RETIRED)
            continue;
        usage.wear_min = counted++ == 0 ? segment->wear : min_u32(usage.wear_min, segment->wear);
        usage.wear_max = max_u32(usage.wear_max, segment->wear);
        usage.wear_mean += segment->wear;
    }
    usage.wear_mean /= max_u32(counted, 1);
    return usage;
}
