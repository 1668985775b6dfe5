/* The groomer: chooses a sealed segment, has the client move what it holds there, and marks the
 * segment for release. */
#include "base/arith.h"
#include "log/internal.h"

#include <assert.h>
#include <errno.h>
#include <inttypes.h>

enum {
    STEP_BYTES = 512 * 1024,
    STEP_RECORDS = 2048,
    LEVELLING_PERIOD = 2, /* at most one segment in so many is written for the sake of wear */
    WEAR_SLACK_MIN = 3,
    RELEASE_BATCH = 32,
    UNSEALED_BYTES = 64 * 1024 * 1024,
    RELEASE_LINES_BYTES = 2 * 1024 * 1024,
};

/* One sync tells the client of all their records, and nothing else can run meanwhile. */
static bool has_batch_to_release(const struct log *log)
{
    return pending_count(log) >= RELEASE_BATCH || log->pending_lines_bytes >= RELEASE_LINES_BYTES;
}

/* The background keeps this many free, so that writers seldom have to groom. More would leave less
 * slack in the other segments, and so cost more copying. */
static uint32_t free_target(const struct log *log)
{
    return GROOM_RESERVE + min_u32(max_u32(log->size->segments / 24, 2), 24);
}

/* One free segment takes the copies of any victim of its size that gains space, and two take those
 * of any victim. */
static bool has_room_for(const struct log *log, uint32_t held_bytes)
{
    const struct stream *cold = &log->streams[STREAM_COLD];
    if (held_bytes == 0 || free_count(log) != 1)
        return held_bytes == 0 || free_count(log) > 1;
    uint64_t room = fill_bytes(log, log->size->least_pages);
    if (cold->segment != NO_SEGMENT)
        room += excess_u64(segment_fill_bytes(log, &log->segments[cold->segment]),
                           cold->offset + cold->lines.length);
    return held_bytes < room;
}

static bool gains_space(const struct log *log, const struct segment *segment)
{
    return segment->held_bytes < segment_fill_bytes(log, segment);
}

static bool can_groom(const struct log *log, const struct segment *segment)
{
    if (segment->state != SEGMENT_SEALED || segment->stuck || segment->unreadable ||
        segment->relied_on > 0)
        return false;
    if (segment->stream == STREAM_ECHO && segment->held_bytes > 0 && log->host_is_full)
        return false; /* they could not be moved, only dropped */
    return gains_space(log, segment) ? has_room_for(log, segment->held_bytes)
                                     : free_count(log) > GROOM_RESERVE;
}

/* The most space for the least copying, and the older the data the longer that space will last. */
static struct segment *pick_for_space(struct log *log)
{
    struct segment *best = NULL;
    double best_score = 0;
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = &log->segments[number];
        if (!can_groom(log, segment) || !gains_space(log, segment))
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

/* Data that never changes keeps its segment young while the others age. It moves onto the most worn
 * free segment, once that is a sixth ahead. */
static struct segment *pick_for_wear(struct log *log)
{
    if (log->last_sequence < log->levelled_at + LEVELLING_PERIOD)
        return NULL;
    struct segment *youngest = NULL;
    uint32_t most = 0;
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = &log->segments[number];
        if (segment->state == SEGMENT_FREE && !segment->reserved)
            most = max_u32(most, segment->wear);
        if (can_groom(log, segment) && (!youngest || segment->wear < youngest->wear))
            youngest = segment;
    }
    if (!youngest || excess_u64(most, youngest->wear) < max_u32(WEAR_SLACK_MIN, youngest->wear / 6))
        return NULL;
    log->levelled_at = log->last_sequence;
    return youngest;
}

/* It may be retired and not come back, so its copies must not take the reserve. */
static struct segment *pick_weak(struct log *log, const struct log_sweep *sweep)
{
    for (uint32_t number = 0; number < log->size->segments && free_count(log) > GROOM_RESERVE;
         number++) {
        struct segment *segment = &log->segments[number];
        if (media_is_weak(log->media, number) && can_groom(log, segment) &&
            (!sweep || segment->media.tag.sequence <= sweep->last_sequence))
            return segment;
    }
    return NULL;
}

/* Even with space to spare, a segment goes if it is nearly all dead, which frees host space and
 * shortens the next mount, or if it is damaged or lacks a checkpoint. */
static bool is_due(const struct segment *segment, const struct log_sweep *sweep)
{
    if (sweep && segment->media.tag.sequence > sweep->last_sequence)
        return false;
    if (segment->checkpoint_bytes == 0 || segment->damaged || segment->is_asked_for ||
        segment->held_bytes <= segment->written_bytes / 8)
        return true;
    if (!sweep)
        return false;
    uint32_t waste = (uint32_t)excess_u64(segment->written_bytes, segment->held_bytes);
    return waste > (segment->newest_lsn >= sweep->exact_from ? 0 : segment->written_bytes / 8);
}

static struct segment *pick_due(struct log *log, const struct log_sweep *sweep)
{
    struct segment *best = NULL;
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = &log->segments[number];
        if (can_groom(log, segment) && is_due(segment, sweep) &&
            (!best || segment->held_bytes < best->held_bytes))
            best = segment;
    }
    return best;
}

/* Leaves the victim as it is: what could not be moved must not be erased. */
static int give_up(struct log *log, struct segment *victim, int error)
{
    if (!victim->was_reported)
        env_report(log->env, SEVERITY_ERROR, "segment %" PRIu32 " of the image %s; run 'vofs fsck'",
                   victim->media.number,
                   error == -EBADMSG ? "is damaged" : "cannot be read from the host");
    victim->was_reported = true;
    victim->stuck = error == -EBADMSG;
    victim->unreadable = !victim->stuck;
    log->unreadable_count += victim->unreadable;
    buffer_free(&victim->lines);
    log->victim = NO_SEGMENT;
    return 1;
}

void groom_retry_unreadable(struct log *log)
{
    for (uint32_t number = 0; log->unreadable_count > 0; number++) {
        log->unreadable_count -= log->segments[number].unreadable;
        log->segments[number].unreadable = false;
    }
}

static int finish(struct log *log, struct segment *victim)
{
    segment_set_state(log, victim, SEGMENT_EMPTIED);
    log->pending_lines_bytes += victim->lines.length;
    log->victim = NO_SEGMENT;
    return 1;
}

/* Those that stand in for damage go only in a repair, and last. */
static int yield_echoes(struct log *log, bool at_any_cost)
{
    struct segment *best = NULL;
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = &log->segments[number];
        if (segment->stream == STREAM_ECHO && segment->state == SEGMENT_SEALED &&
            (!best || segment->relied_on < best->relied_on))
            best = segment;
    }
    if (!best || (best->relied_on > 0 && !at_any_cost))
        return 0;
    int result = echoes_evacuate(log, best, false);
    return result < 0 ? result : finish(log, best);
}

static int start(struct log *log, struct segment *victim)
{
    if (victim->stream == STREAM_ECHO) {
        log->victim = victim->media.number;
        int result = echoes_evacuate(log, victim, true);
        return result < 0 ? result : finish(log, victim);
    }
    bool lost;
    int result = lines_load(log, victim, &victim->lines, &lost);
    if (result == -ENOMEM) {
        buffer_free(&victim->lines);
        return result;
    }
    if (result < 0)
        return give_up(log, victim, result);
    log->victim = victim->media.number;
    log->victim_cursor = 0;
    return 1;
}

/* There is nowhere to put the victim's copies. Another may need none, or may be worth a spare. */
static int change_victim(struct log *log)
{
    struct segment *best = NULL;
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = &log->segments[number];
        if (number == log->victim || !can_groom(log, segment) || !gains_space(log, segment) ||
            (best && segment->held_bytes >= best->held_bytes))
            continue;
        if (segment->held_bytes == 0 || reserve_is_repaid_by(log, number))
            best = segment;
    }
    if (!best)
        return 0;
    buffer_free(&log->segments[log->victim].lines);
    log->victim = NO_SEGMENT;
    return start(log, best);
}

static int proceed(struct log *log)
{
    struct segment *victim = &log->segments[log->victim];
    uint64_t stop_at = excess_u64(victim->held_bytes, STEP_BYTES);
    uint64_t grown_at = log->held_bytes + STEP_BYTES; /* lost data can come back */
    struct log_record record;
    size_t cursor = log->victim_cursor;
    for (uint32_t records = 0; victim->held_bytes > 0; records++) {
        if (records == STEP_RECORDS || victim->held_bytes < stop_at || log->held_bytes > grown_at)
            return 1;
        if (!lines_next(&victim->lines, victim, &cursor, &record))
            return give_up(log, victim, -EBADMSG);
        int result = log->client.move(log->client.context, &record);
        if (result == -EIO && !log->failure)
            return give_up(log, victim, result);
        if (result < 0)
            return result == -ENOSPC && !log->failure ? change_victim(log) : result;
        log->victim_cursor = cursor;
    }
    return finish(log, victim);
}

static int start_for_space(struct log *log)
{
    int result = echoes_crowd(log) ? yield_echoes(log, false) : 0;
    struct segment *victim = result == 0 ? pick_for_space(log) : NULL;
    return victim ? start(log, victim) : result;
}

int groom_for_writer(struct log *log, bool spares_echoes)
{
    echoes_heed_readers(log);
    if (log->victim != NO_SEGMENT)
        return proceed(log);
    int result = start_for_space(log);
    return result != 0 || spares_echoes || log_is_settling(log)
               ? result
               : yield_echoes(log, log->mode == LOG_REPAIR);
}

static int groom_whole(struct log *log, struct segment *victim)
{
    int result = victim ? start(log, victim) : 1;
    while (result > 0 && log->victim != NO_SEGMENT)
        result = proceed(log);
    return result;
}

int groom_weak(struct log *log, bool all)
{
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = &log->segments[number];
        if (!(all ? media_is_weak : media_lacks_parity)(log->media, number) ||
            segment->state != SEGMENT_SEALED || free_count(log) <= GROOM_RESERVE)
            continue;
        if (log->victim != NO_SEGMENT)
            return groom_whole(log, NULL);
        if (can_groom(log, segment))
            return groom_whole(log, segment);
    }
    return 0;
}

int log_groom_step(struct log *log, const struct log_sweep *sweep)
{
    int result = log_check_usable(log);
    if (result < 0)
        return result;
    echoes_heed_readers(log);
    if (log->victim != NO_SEGMENT)
        return proceed(log);
    if (has_batch_to_release(log))
        return 0;
    assert(log->segments);
    struct segment *victim = pick_weak(log, sweep);
    if (!victim && !sweep)
        victim = pick_for_wear(log);
    if (!victim)
        victim = pick_due(log, sweep);
    /* A sweep needs only the spare segment that lets it move a full one. */
    uint32_t wanted = sweep ? GROOM_RESERVE + 1 : free_target(log);
    if (victim)
        return start(log, victim);
    return free_count(log) + pending_count(log) < wanted ? start_for_space(log) : 0;
}

void log_have_groomed(struct log *log, struct log_address address)
{
    log->segments[address.segment].is_asked_for = true;
}

bool log_is_above_reserve(const struct log *log)
{
    return free_count(log) > GROOM_RESERVE;
}

bool log_is_running_short(const struct log *log)
{
    return free_count(log) + pending_count(log) <= free_target(log) * 3 / 4;
}

bool log_needs_sync(const struct log *log)
{
    if (log_check_writable(log) < 0)
        return false;
    if (has_batch_to_release(log))
        return true;
    /* A disk may serve nothing else during a long flush, and after a crash all this is scanned. */
    if ((uint64_t)log->in_state[SEGMENT_CLOSED] * log->size->segment_pages >=
        UNSEALED_BYTES / FLASH_PAGE_BYTES)
        return true;
    /* Waiting until half the margin is gone lets one pair of syncs release several segments. */
    return (pending_count(log) > 0 || log->in_state[SEGMENT_CLOSED] > 0) &&
           free_count(log) <= (GROOM_RESERVE + free_target(log)) / 2;
}

int log_sweep_begin(struct log *log, lsn_t exact_from, struct log_sweep *sweep)
{
    *sweep = (struct log_sweep){.last_sequence = log->last_sequence, .exact_from = exact_from};
    groom_retry_unreadable(log);
    int result = log_check_writable(log);
    /* On a full host, opening the next ones would use up the spares. */
    return result < 0 || reserve_for_group(log, 0, NEED_GROWTH) < 0 ? result : streams_close(log);
}
