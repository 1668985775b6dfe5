#include "log/groom/victim.h"

#include "base/arith.h"
#include "log/segment/capacity.h"
#include "log/segment/page.h"
#include "log/segment/reserve.h"
#include "log/segment/table.h"
#include "log/state.h"
#include "log/stream/stream.h"

enum {
    LEVELLING_PERIOD = 2, /* at most one new segment in this many levels wear */
    WEAR_SLACK_MIN = 3,
    /* On a shared host, dead records may take one part in this many of all that are stored, or else
     * a few segments. */
    DEAD_SHARE = 5,
    DEAD_SEGMENTS = 4,
};

/* Returns whether a victim's needed records have somewhere to go. One free segment is enough for
 * a victim of its own size that gains space. Two are enough for any victim. */
static bool has_room_for(const struct log *log, uint32_t held_bytes)
{
    const struct stream *cold = &log->streams[STREAM_COLD];
    if (held_bytes == 0 || free_count(log) != 1)
        return held_bytes == 0 || free_count(log) > 1;
    uint64_t room = fill_bytes(log, log->size->least_pages);
    if (cold->segment != NO_SEGMENT)
        room += excess_u64(segment_fill_bytes(log, segment_at(log, cold->segment)),
                           cold->offset + cold->summary.length);
    return held_bytes < room;
}

bool victim_gains_space(const struct log *log, const struct segment *segment)
{
    return segment->held_bytes < segment_fill_bytes(log, segment);
}

bool victim_is_eligible(const struct log *log, const struct segment *segment)
{
    if (segment->phase != SEGMENT_SEALED || segment->stuck || segment->unreadable ||
        segment->protected_pieces > 0)
        return false;
    if (segment->stream == STREAM_METACOPY && segment->held_bytes > 0 && log->reserve->host_is_full)
        return false; /* its pieces could only be dropped, not moved */
    return victim_gains_space(log, segment) ? has_room_for(log, segment->held_bytes)
                                            : free_count(log) > GROOM_RESERVE;
}

struct segment *victim_for_space(struct log *log)
{
    struct segment *best = NULL;
    double best_score = 0;
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = segment_at(log, number);
        if (!victim_is_eligible(log, segment) || !victim_gains_space(log, segment))
            continue;
        double whole = media_pages(log->media, number) * PAGE_DATA_BYTES;
        double age = (double)(log->next_lsn - segment->newest_lsn) + 1;
        double score = (whole - segment->held_bytes) * age / (segment->held_bytes + 1.0);
        if (score > best_score) {
            best = segment;
            best_score = score;
        }
    }
    return best;
}

/* A segment whose data never changes is never erased, while the others wear. Its data is moved
 * to the most worn free segment, once that has a sixth more erases. */
struct segment *victim_for_wear(struct log *log)
{
    if (log->table->last_sequence < log->groomer->levelled_at + LEVELLING_PERIOD)
        return NULL;
    struct segment *least_worn = NULL;
    uint32_t most = 0;
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = segment_at(log, number);
        if (segment->phase == SEGMENT_FREE && !segment->reserved)
            most = max_u32(most, segment->wear);
        if (victim_is_eligible(log, segment) && (!least_worn || segment->wear < least_worn->wear))
            least_worn = segment;
    }
    if (!least_worn ||
        excess_u64(most, least_worn->wear) < max_u32(WEAR_SLACK_MIN, least_worn->wear / 6))
        return NULL;
    log->groomer->levelled_at = log->table->last_sequence;
    return least_worn;
}

/* A weak segment may be retired instead of becoming free, so moving its records must not use the
 * groomer's reserve. */
struct segment *victim_for_weakness(struct log *log, const struct log_groom_pass *pass)
{
    for (uint32_t number = 0; number < log->size->segments && free_count(log) > GROOM_RESERVE;
         number++) {
        struct segment *segment = segment_at(log, number);
        if (media_is_weak(log->media, number) && victim_is_eligible(log, segment) &&
            (!pass || segment->media.tag.sequence <= pass->last_sequence))
            return segment;
    }
    return NULL;
}

/* Grooming a segment that is nearly all dead frees host space and shortens the next mount. */
static bool is_due(const struct segment *segment, const struct log_groom_pass *pass)
{
    if (pass && segment->media.tag.sequence > pass->last_sequence)
        return false;
    if (segment->checkpoint_bytes == 0 || segment->damaged || segment->groom_requested ||
        segment->held_bytes <= segment->written_bytes / 8)
        return true;
    if (!pass)
        return false;
    uint32_t waste = (uint32_t)excess_u64(segment->written_bytes, segment->held_bytes);
    return waste > (segment->newest_lsn >= pass->exact_from ? 0 : segment->written_bytes / 8);
}

struct segment *victim_for_cleanup(struct log *log, const struct log_groom_pass *pass)
{
    struct segment *best = NULL;
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = segment_at(log, number);
        if (victim_is_eligible(log, segment) && is_due(segment, pass) &&
            (!best || segment->held_bytes < best->held_bytes))
            best = segment;
    }
    return best;
}

struct segment *victim_for_host(struct log *log)
{
    if (!log->reserve->host_share.is_on)
        return NULL;
    struct segment *best = NULL;
    uint64_t dead_bytes = 0;
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = segment_at(log, number);
        uint64_t dead = excess_u64(segment->written_bytes, segment->held_bytes);
        if (segment->stream == STREAM_METACOPY || !victim_is_eligible(log, segment))
            continue;
        dead_bytes += dead;
        if (dead > segment->written_bytes / DEAD_SHARE &&
            (!best || (uint64_t)segment->held_bytes * best->written_bytes <
                          (uint64_t)best->held_bytes * segment->written_bytes))
            best = segment;
    }
    return dead_bytes > max_u64((log->table->held_bytes + dead_bytes) / DEAD_SHARE,
                                DEAD_SEGMENTS * flash_row_bytes(log->flash))
               ? best
               : NULL;
}
