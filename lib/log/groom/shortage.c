/* How much must go before a full host takes new data again.
 *
 * Deleting frees host space only through the groomer, which passes over a segment that holds
 * fill_bytes() or more. At worst the deleted records are scattered so that it stops with just that
 * much in each. The figure is for that case. Records that lie together free their space sooner. */
#include "base/arith.h"
#include "log/internal.h"

enum {
    /* Growth needs the spares and a segment for itself. The hot and the cold stream each have one
     * open besides, which may be all but empty. */
    UNFILLED_SEGMENTS = SPARES + 1 + 2
};

/* Whether it has the host space of a whole segment, and the groomer can use that for any records.
 * One that was closed early has given a part back. */
static bool is_whole_on_host(const struct log *log, const struct segment *segment)
{
    if (segment->state == SEGMENT_FREE)
        return segment->reserved;
    if (segment->state == SEGMENT_RETIRED || segment->stream == STREAM_ECHO || segment->stuck)
        return false;
    uint32_t pages = media_pages(log->media, segment->media.number);
    return segment->state == SEGMENT_OPEN || segment_pages(segment) >= pages - pages / 8;
}

/* Deleting needs room for its own records, and then the groomer needs a spare for its copies. */
static bool can_delete_and_groom(const struct log *log)
{
    const struct stream *hot = &log->streams[STREAM_HOT];
    bool hot_has_room = hot->segment != NO_SEGMENT &&
                        hot->offset < segment_fill_bytes(log, &log->segments[hot->segment]);
    return log->reserved_count + pending_count(log) + hot_has_room >= SPARES;
}

bool log_measure_shortage(struct log *log, struct log_shortage *shortage)
{
    if (log->refuses_growth && log_is_writable(log))
        (void)reserve_for_group(log, 1, NEED_GROWTH);
    if (!log->refuses_growth || !log_is_writable(log))
        return false;
    uint64_t row_bytes = flash_row_bytes(log->flash);
    struct flash_debts debts = flash_host_debts(log->flash, HEADROOM_SEGMENTS);
    uint64_t segments = 0;
    for (uint32_t number = 0; number < log->size->segments; number++)
        segments += is_whole_on_host(log, &log->segments[number]);
    uint64_t owed = (debts.missing_bytes + debts.shared_bytes + row_bytes - 1) / row_bytes;
    uint64_t room_bytes =
        excess_u64(segments, UNFILLED_SEGMENTS + owed) * fill_bytes(log, log->size->least_pages);
    /* One segment more than is missing lets a segment's worth be written. That can touch two which
     * are reserved, and they need new blocks if a copy shares them. */
    uint64_t missing = excess_u64(SPARES + 1, log->reserved_count) + 1;
    *shortage =
        (struct log_shortage){.host_bytes = missing * row_bytes + debts.missing_bytes +
                                            min_u64(debts.shared_bytes, 2 * row_bytes),
                              .excess_bytes = excess_u64(log->held_bytes, room_bytes),
                              .is_beyond_deleting = room_bytes == 0 || !can_delete_and_groom(log)};
    return true;
}
