/* Working out how much must be deleted before a full host accepts new data again.
 *
 * Deleting frees host space only through the groomer, which skips a segment that holds
 * fill_bytes() or more. In the worst case the deleted records are scattered, and the groomer
 * stops with exactly that much in every segment. The result is for that case. Records that lie
 * together free their space sooner. */
#include "base/arith.h"
#include "log/segment/capacity.h"
#include "log/segment/reserve.h"
#include "log/segment/table.h"
#include "log/state.h"
#include "log/stream/stream.h"

enum {
    /* New data needs the spares and one segment for itself. The hot and the cold stream also
     * have one open segment each, which may be almost empty. */
    UNFILLED_SEGMENTS = SPARES + 1 + 2
};

/* Returns whether the segment has the host space of a whole one, and the groomer can fill it
 * with any records. A segment that was closed early has given part of its space back. */
static bool is_whole_on_host(const struct log *log, const struct segment *segment)
{
    if (segment->phase == SEGMENT_FREE)
        return segment->reserved;
    if (segment->phase == SEGMENT_RETIRED || segment->stream == STREAM_METACOPY || segment->stuck)
        return false;
    uint32_t pages = media_pages(log->media, segment->media.number);
    return segment->phase == SEGMENT_OPEN || segment_pages(segment) >= pages - pages / 8;
}

/* Deleting needs room for its own records, and then the groomer needs a spare for its copies. */
static bool can_delete_and_groom(const struct log *log)
{
    const struct stream *hot = &log->streams[STREAM_HOT];
    bool hot_has_room = hot->segment != NO_SEGMENT &&
                        hot->offset < segment_fill_bytes(log, segment_at(log, hot->segment));
    return log->reserve->count + pending_count(log) + hot_has_room >= SPARES;
}

bool log_measure_shortage(struct log *log, struct log_shortage *shortage)
{
    if (log->reserve->refuses_growth && log_is_writable(log))
        (void)reserve_for_group(log, 1, NEED_GROWTH);
    if (!log->reserve->refuses_growth || !log_is_writable(log))
        return false;
    uint64_t row_bytes = flash_row_bytes(log->flash);
    struct flash_deficit deficit = flash_host_deficit(log->flash, HEADROOM_SEGMENTS);
    uint64_t segments = 0;
    for (uint32_t number = 0; number < log->size->segments; number++)
        segments += is_whole_on_host(log, segment_at(log, number));
    uint64_t owed = (deficit.missing_bytes + deficit.shared_bytes + row_bytes - 1) / row_bytes;
    uint64_t room_bytes =
        excess_u64(segments, UNFILLED_SEGMENTS + owed) * fill_bytes(log, log->size->least_pages);
    /* One segment more than is missing allows a segment's worth of writing. Those writes can
     * touch two reserved segments, which need new blocks if a reflink copy shares them. */
    uint64_t missing = excess_u64(SPARES + 1, log->reserve->count) + 1;
    struct log_host_share share = {0};
    (void)log_measure_host_share(log, &share);
    *shortage = (struct log_shortage){
        .host_bytes = missing * row_bytes + deficit.missing_bytes + share.missing_bytes +
                      min_u64(deficit.shared_bytes, 2 * row_bytes),
        .excess_bytes = excess_u64(log->table->held_bytes, room_bytes),
        .is_beyond_deleting = room_bytes == 0 || !can_delete_and_groom(log)};
    return true;
}
