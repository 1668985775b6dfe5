#include "log/groom/groom.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "log/failure.h"
#include "log/groom/finish.h"
#include "log/groom/victim.h"
#include "log/metacopy/metacopy.h"
#include "log/scan/scan.h"
#include "log/segment/reserve.h"
#include "log/segment/summary.h"
#include "log/segment/table.h"
#include "log/state.h"
#include "log/stream/stream.h"

#include <assert.h>
#include <errno.h>
#include <inttypes.h>

enum {
    STEP_BYTES = 512 * 1024,
    STEP_RECORDS = 2048,
    RELEASE_BATCH = 32,
    UNSEALED_BYTES = 64 * 1024 * 1024,
    RELEASE_SUMMARY_BYTES = 2 * 1024 * 1024,
};

/* Returns whether grooming should pause for a sync. That sync reports every record of the freed
 * segments to the client while nothing else can run, so the batch is kept small. */
static bool has_batch_to_release(const struct log *log)
{
    return pending_count(log) >= RELEASE_BATCH ||
           log->table->pending_summary_bytes >= RELEASE_SUMMARY_BYTES;
}

/* Returns how many segments the background keeps free, so that writers seldom have to groom. A
 * higher target would leave less dead space in the other segments, and so cost more copying. */
static uint32_t free_target(const struct log *log)
{
    return GROOM_RESERVE + min_u32(max_u32(log->size->segments / 24, 2), 24);
}

/* Abandons a victim whose records cannot all be moved. It stays sealed, so that none is erased. */
static int give_up_victim(struct log *log, struct segment *victim, int error)
{
    if (!victim->was_reported)
        env_report(log->env, SEVERITY_ERROR, "segment %" PRIu32 " of the image %s; run 'vofs fsck'",
                   victim->media.number,
                   error == -EBADMSG ? "is damaged" : "cannot be read from the host");
    victim->was_reported = true;
    victim->stuck = error == -EBADMSG;
    victim->unreadable = !victim->stuck;
    log->groomer->unreadable_count += victim->unreadable;
    buffer_free(&victim->summary);
    log->table->victim = NO_SEGMENT;
    return 1;
}

void groom_retry_unreadable(struct log *log)
{
    for (uint32_t number = 0; log->groomer->unreadable_count > 0; number++) {
        log->groomer->unreadable_count -= segment_at(log, number)->unreadable;
        segment_at(log, number)->unreadable = false;
    }
}

/* Marks the victim as emptied. Its FREE state is saved only after a sync (invariant 4). */
static int finish_victim(struct log *log, struct segment *victim)
{
    segment_set_phase(log, victim, SEGMENT_EMPTIED);
    log->table->pending_summary_bytes += victim->summary.length;
    log->table->victim = NO_SEGMENT;
    return 1;
}

/* Frees a segment of metadata copies by dropping them. A segment with protected pieces is the
 * last choice, and is taken only `at_any_cost`, which is for a repair. */
static int drop_metacopy_segment(struct log *log, bool at_any_cost)
{
    struct segment *best = NULL;
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = segment_at(log, number);
        if (segment->stream == STREAM_METACOPY && segment->phase == SEGMENT_SEALED &&
            (!best || segment->protected_pieces < best->protected_pieces))
            best = segment;
    }
    if (!best || (best->protected_pieces > 0 && !at_any_cost))
        return 0;
    int result = metacopies_evacuate(log, best, false);
    return result < 0 ? result : finish_victim(log, best);
}

/* Loads the victim's summary, for move_records(). A segment of metadata copies is emptied at
 * once. */
static int start_victim(struct log *log, struct segment *victim)
{
    if (victim->stream == STREAM_METACOPY) {
        log->table->victim = victim->media.number;
        int result = metacopies_evacuate(log, victim, true);
        return result < 0 ? result : finish_victim(log, victim);
    }
    bool lost;
    int result = summary_load(log, victim, &victim->summary, &lost);
    if (result == -ENOMEM) {
        buffer_free(&victim->summary);
        return result;
    }
    if (result < 0)
        return give_up_victim(log, victim, result);
    log->table->victim = victim->media.number;
    log->groomer->cursor = 0;
    return 1;
}

/* Switches to another victim when the present one's records have nowhere to go. Another may hold
 * nothing, or may be allowed to use a spare. */
static int change_victim(struct log *log)
{
    struct segment *best = NULL;
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = segment_at(log, number);
        if (number == log->table->victim || !victim_is_eligible(log, segment) ||
            !victim_gains_space(log, segment) || (best && segment->held_bytes >= best->held_bytes))
            continue;
        if (segment->held_bytes == 0 || reserve_can_use_spare(log, number))
            best = segment;
    }
    if (!best)
        return 0;
    buffer_free(&segment_at(log, log->table->victim)->summary);
    log->table->victim = NO_SEGMENT;
    return start_victim(log, best);
}

/* Has the client move a bounded number of the victim's records. Returns as log_groom_step()
 * does. */
static int move_records(struct log *log)
{
    struct segment *victim = segment_at(log, log->table->victim);
    uint64_t stop_at = excess_u64(victim->held_bytes, STEP_BYTES);
    uint64_t grown_at = log->table->held_bytes + STEP_BYTES; /* a refill can restore data */
    struct log_record record;
    size_t cursor = log->groomer->cursor;
    for (uint32_t records = 0; victim->held_bytes > 0; records++) {
        if (records == STEP_RECORDS || victim->held_bytes < stop_at ||
            log->table->held_bytes > grown_at)
            return 1;
        if (!summary_next(&victim->summary, victim, &cursor, &record))
            return give_up_victim(log, victim, -EBADMSG);
        int result = log->client.move(log->client.context, &record);
        if (result == -EIO && !log->failure)
            return give_up_victim(log, victim, result);
        if (result < 0)
            return result == -ENOSPC && !log->failure ? change_victim(log) : result;
        log->groomer->cursor = cursor;
    }
    return finish_victim(log, victim);
}

static int start_for_space(struct log *log)
{
    int result = metacopies_exceed_allowance(log) ? drop_metacopy_segment(log, false) : 0;
    struct segment *victim = result == 0 ? victim_for_space(log) : NULL;
    return victim ? start_victim(log, victim) : result;
}

int groom_for_writer(struct log *log, bool keeps_metacopies)
{
    metacopies_protect_used(log);
    if (log->table->victim != NO_SEGMENT)
        return move_records(log);
    int result = start_for_space(log);
    return result != 0 || keeps_metacopies || log_has_sync_work(log)
               ? result
               : drop_metacopy_segment(log, log->mode == LOG_REPAIR);
}

/* Grooms `victim` to the end, or with NULL the victim in progress. */
static int groom_whole(struct log *log, struct segment *victim)
{
    int result = victim ? start_victim(log, victim) : 1;
    while (result > 0 && log->table->victim != NO_SEGMENT)
        result = move_records(log);
    return result;
}

int groom_weak(struct log *log, bool all)
{
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = segment_at(log, number);
        if (!(all ? media_is_weak : media_lacks_parity)(log->media, number) ||
            segment->phase != SEGMENT_SEALED || free_count(log) <= GROOM_RESERVE)
            continue;
        if (log->table->victim != NO_SEGMENT)
            return groom_whole(log, NULL);
        if (victim_is_eligible(log, segment))
            return groom_whole(log, segment);
    }
    return 0;
}

int log_groom_step(struct log *log, const struct log_groom_pass *pass)
{
    int result = log_check_usable(log);
    if (result < 0)
        return result;
    metacopies_protect_used(log);
    if (log->table->victim != NO_SEGMENT)
        return move_records(log);
    if (has_batch_to_release(log))
        return 0;
    assert(log->table->segments);
    struct segment *victim = victim_for_weakness(log, pass);
    if (!victim && !pass)
        victim = victim_for_wear(log);
    if (!victim)
        victim = victim_for_cleanup(log, pass);
    if (!victim && !pass)
        victim = victim_for_host(log);
    /* Beyond the reserve, a pass needs only the one free segment that lets it move a full one. */
    uint32_t wanted = pass ? GROOM_RESERVE + 1 : free_target(log);
    if (victim)
        return start_victim(log, victim);
    return free_count(log) + pending_count(log) < wanted ? start_for_space(log) : 0;
}

void log_request_grooming(struct log *log, struct log_address address)
{
    segment_at(log, address.segment)->groom_requested = true;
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
    /* Unsealed data is limited for two reasons: a disk may serve nothing else during a long
     * flush, and after a crash all of it must be scanned. */
    if ((uint64_t)log->table->in_phase[SEGMENT_CLOSED] * log->size->segment_pages >=
        UNSEALED_BYTES / FLASH_PAGE_BYTES)
        return true;
    /* Waiting until half the margin is gone lets one pair of syncs release several segments. */
    return (pending_count(log) > 0 || log->table->in_phase[SEGMENT_CLOSED] > 0) &&
           free_count(log) <= (GROOM_RESERVE + free_target(log)) / 2;
}

int log_groom_pass_begin(struct log *log, lsn_t exact_from, struct log_groom_pass *pass)
{
    *pass = (struct log_groom_pass){.last_sequence = log->table->last_sequence,
                                    .exact_from = exact_from};
    groom_retry_unreadable(log);
    int result = log_check_writable(log);
    /* On a full host the segments stay open, because opening new ones would use up the spares. */
    return result < 0 || reserve_for_group(log, 0, NEED_GROWTH) < 0 ? result : streams_close(log);
}
