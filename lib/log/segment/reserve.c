#include "log/segment/reserve.h"

#include "base/arith.h"
#include "log/failure.h"
#include "log/segment/label.h"
#include "log/segment/table.h"
#include "log/state.h"

#include <errno.h>
#include <string.h>

enum want {
    WANT_RESERVED, /* the least worn of the reserved segments */
    WANT_FRESH,    /* the least worn of the unreserved ones */
    WANT_WORN,     /* the most worn of the unreserved ones */
    WANT_DISTANT,  /* like WANT_FRESH, but a tie goes to the far end of the image */
};

/* The loss of a label is noticed only if all earlier rows have had one (flash/label.h). The
 * client's records must lie in such a row. Metadata copies need not. */
static bool may_hold_records(const struct log *log, const struct segment *segment)
{
    return segment->media.number <= flash_first_unlabelled(log->flash);
}

static bool is_better(const struct segment *segment, const struct segment *best, enum want want)
{
    if (!best || segment->wear == best->wear)
        return !best || want == WANT_DISTANT;
    return (segment->wear > best->wear) == (want == WANT_WORN);
}

static struct segment *pick_free(struct log *log, enum want want)
{
    struct segment *best = NULL;
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = segment_at(log, number);
        if (segment->phase != SEGMENT_FREE || segment->reserved != (want == WANT_RESERVED))
            continue;
        if (is_better(segment, best, want) &&
            (want == WANT_DISTANT || may_hold_records(log, segment)))
            best = segment;
    }
    return best;
}

static void trim(struct log *log, struct segment *segment)
{
    media_discard(log->media, segment->media.number);
    segment->trimmed = true;
}

static int try_reserve(struct log *log, struct segment *segment)
{
    if (!segment->trimmed && flash_must_discard_to_reserve(log->flash, segment->media.number))
        trim(log, segment);
    int result = media_reserve(log->media, segment->media.number);
    if (result == 0) {
        segment->reserved = true;
        segment->trimmed = false;
        log->reserve->count++;
        /* Rows must get their first label in order, and this segment may not be opened for a
         * long time. */
        if (segment->media.tag.sequence == 0)
            segment_save_state(log, segment);
    } else if (segment->trimmed) {
        trim(log, segment); /* the host may have allocated part of it */
    }
    return result;
}

static bool try_spare(struct log *log, struct segment *segment)
{
    return may_hold_records(log, segment) && try_reserve(log, segment) == 0;
}

static bool can_trim(const struct log *log, const struct segment *segment)
{
    return segment->phase == SEGMENT_FREE && !segment->trimmed && !segment->reserved &&
           flash_label_is_clean(log->flash, segment->media.number);
}

/* Tries to reserve a segment after the host has refused `*found`. Another free segment may still
 * have all its host space. Failing that, trimming those that have some may release enough. */
static int scavenge(struct log *log, struct segment **found)
{
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = segment_at(log, number);
        if (segment->phase != SEGMENT_FREE || segment->reserved || segment->trimmed)
            continue;
        if (try_spare(log, segment)) {
            *found = segment;
            return 0;
        }
        if (can_trim(log, segment))
            trim(log, segment);
    }
    return try_reserve(log, *found);
}

/* Records whether the host is full, given the result of a request for space. Returns the error
 * to pass up. */
static int record_host_answer(struct log *log, int result)
{
    if (is_image_loss(result))
        return log_fail(log, result);
    if (result < 0 && !log->reserve->host_is_full)
        env_report(log->env, SEVERITY_ERROR,
                   "the host has no space for the image (%s); free some on its disk",
                   strerror(-result));
    log->reserve->host_is_full = result < 0;
    return result == -EDQUOT ? -ENOSPC : result;
}

static int reserve_one(struct log *log, enum want want, struct segment **segment)
{
    *segment = pick_free(log, want);
    if (!*segment)
        return -ENOSPC;
    return record_host_answer(log, try_reserve(log, *segment) == 0 ? 0 : scavenge(log, segment));
}

/* Reserves a segment for new data, within the image's share of the host. Trimming a free segment
 * makes room in that share. */
static int reserve_within_share(struct log *log, struct segment **segment)
{
    for (uint32_t number = 0; !host_share_admits_segment(log); number++) {
        while (number < log->size->segments && !can_trim(log, segment_at(log, number)))
            number++;
        if (number == log->size->segments)
            return record_host_answer(log, -ENOSPC);
        trim(log, segment_at(log, number));
    }
    return reserve_one(log, WANT_FRESH, segment);
}

/* Restores the headroom. If the host refuses, free segments are trimmed to make room for it. */
static int keep_headroom(struct log *log)
{
    int result = flash_keep_headroom(log->flash, HEADROOM_SEGMENTS);
    for (uint32_t number = 0; result < 0 && number < log->size->segments; number++) {
        if (!can_trim(log, segment_at(log, number)))
            continue;
        trim(log, segment_at(log, number));
        result = flash_keep_headroom(log->flash, HEADROOM_SEGMENTS);
    }
    return result == 0 && !log->reserve->refuses_growth ? 0 : record_host_answer(log, result);
}

/* An image that has used only one segment and its metadata copy keeps no spares, so that it
 * stays small. */
static uint32_t spares_wanted(const struct log *log)
{
    return log->table->last_sequence > 2 ? SPARES : 0;
}

/* New data reserves its next segment while the open one is still nearly empty. If the host
 * refuses, the rest of the open segment is left for deletes as well. */
int reserve_for_group(struct log *log, uint32_t needed, enum log_need need)
{
    uint32_t count = needed;
    if (need == NEED_GROWTH && spares_wanted(log) > 0)
        count = max_u32(needed, 1) + SPARES;
    else if (need == NEED_DELETE && needed > 0)
        count = needed + spares_wanted(log) / 2;
    struct segment *segment = NULL;
    int result = 0;
    while (result == 0 && log->reserve->count < min_u32(count, free_count(log))) {
        result = need == NEED_GROWTH ? reserve_within_share(log, &segment)
                                     : reserve_one(log, WANT_FRESH, &segment);
        /* A reflink copy of the image may have voided the spares' reservations. */
        if (result == -ENOSPC && segment && need == NEED_LAST_RESORT &&
            flash_spend_headroom(log->flash))
            result = 0;
    }
    if (result == 0 && need == NEED_GROWTH && spares_wanted(log) > 0)
        result = keep_headroom(log);
    if (need == NEED_GROWTH && count > 0)
        log->reserve->refuses_growth = result == -ENOSPC && log->reserve->host_is_full;
    return result;
}

/* A victim that was closed early has given part of its space back, and a full host will not
 * return it. Nor will a full host replace blocks that are shared with a reflink copy. */
bool reserve_can_use_spare(struct log *log, uint32_t victim)
{
    return log->reserve->count > 0 && media_reserve(log->media, victim) == 0 &&
           !flash_row_is_shared(log->flash, victim);
}

static int take_for_metacopies(struct log *log, struct segment **segment)
{
    bool is_moving = log->table->victim != NO_SEGMENT &&
                     segment_at(log, log->table->victim)->stream == STREAM_METACOPY;
    if (free_count(log) <= (is_moving ? 0 : GROOM_RESERVE) ||
        reserve_for_group(log, 0, NEED_GROWTH) < 0)
        return -ENOSPC;
    *segment = pick_free(log, WANT_DISTANT);
    if (*segment ? try_reserve(log, *segment) < 0
                 : is_moving && !reserve_can_use_spare(log, log->table->victim))
        return -ENOSPC;
    if (!*segment)
        *segment = pick_free(log, WANT_RESERVED); /* every free segment is reserved */
    log->reserve->count--;
    return 0;
}

/* New data goes to the least worn segment. Moved data has proved long-lived, so it goes to the
 * most worn. */
int reserve_take(struct log *log, enum stream_id id, struct segment **segment)
{
    if (id == STREAM_METACOPY)
        return take_for_metacopies(log, segment);
    *segment = NULL;
    int result = id == STREAM_COLD ? reserve_one(log, WANT_WORN, segment) : -ENOSPC;
    bool host_refused = id == STREAM_COLD && *segment != NULL;
    if (result == -ENOSPC && (!host_refused || reserve_can_use_spare(log, log->table->victim)) &&
        (*segment = pick_free(log, WANT_RESERVED)) != NULL)
        result = 0;
    log->reserve->count -= result == 0;
    return result;
}

bool reserve_give_up_segment(void *context, uint32_t *number)
{
    struct log *log = context;
    struct segment *segment = pick_free(log, WANT_WORN);
    if (!segment && !(segment = pick_free(log, WANT_RESERVED)))
        return false;
    log->reserve->count -= segment->reserved;
    segment->reserved = false;
    segment_set_phase(log, segment, SEGMENT_RETIRED);
    *number = segment->media.number;
    return true;
}

void reserve_keep_only_spares(struct log *log)
{
    for (struct segment *segment; log->reserve->count > spares_wanted(log); log->reserve->count--)
        if ((segment = pick_free(log, WANT_RESERVED)))
            segment->reserved = false;
}

void reserve_replace_spares(struct log *log)
{
    for (struct segment *likeliest; log->reserve->count < spares_wanted(log) &&
                                    (likeliest = pick_free(log, WANT_FRESH)) &&
                                    try_reserve(log, likeliest) == 0;)
        continue;
}

/* Even a full host can reserve a segment that still has its blocks. */
void reserve_find_spares(struct log *log)
{
    reserve_replace_spares(log);
    for (uint32_t number = 0;
         number < log->size->segments && log->reserve->count < spares_wanted(log); number++)
        if (segment_at(log, number)->phase == SEGMENT_FREE && !segment_at(log, number)->reserved)
            (void)try_spare(log, segment_at(log, number));
    /* An image that was copied here, or made by an older release, has no headroom yet. */
    reserve_restore_headroom(log);
}

void reserve_restore_headroom(struct log *log)
{
    if (spares_wanted(log) > 0)
        (void)flash_keep_headroom(log->flash, HEADROOM_SEGMENTS);
}

static struct segment *pick_to_trim(const struct log *log)
{
    if (log_check_writable(log) < 0)
        return NULL;
    for (uint32_t number = 0; number < log->size->segments; number++)
        if (can_trim(log, segment_at(log, number)))
            return segment_at(log, number);
    return NULL;
}

bool log_can_trim(const struct log *log)
{
    return pick_to_trim(log) != NULL;
}

bool log_trim_step(struct log *log)
{
    struct segment *segment = pick_to_trim(log);
    if (segment && (log->reserve->count >= spares_wanted(log) || !try_spare(log, segment)))
        trim(log, segment);
    return segment != NULL;
}

bool log_trim_begin(const struct log *log, struct log_trim *trim)
{
    const struct segment *segment = pick_to_trim(log);
    if (!segment || log->reserve->count < spares_wanted(log))
        return false;
    *trim = (struct log_trim){segment->media.number, segment->media.tag.sequence};
    media_discard(log->media, trim->segment);
    return true;
}

void log_trim_end(struct log *log, const struct log_trim *trim)
{
    struct segment *segment = segment_at(log, trim->segment);
    if (can_trim(log, segment) && segment->media.tag.sequence == trim->sequence)
        segment->trimmed = true;
}
