/* Free segments and their host space: which one is used next, and which go back to the host.
 *
 * Deleting writes records, and freeing what it deleted copies others. So two spare segments keep
 * their host space, or an image that has filled its host could never shrink. */
#include "base/arith.h"
#include "log/internal.h"

#include <errno.h>
#include <string.h>

enum want {
    WANT_RESERVED, /* least worn of those that have host space set aside */
    WANT_FRESH,    /* least worn of the others */
    WANT_WORN,     /* most worn of the others */
    WANT_DISTANT,  /* as fresh, but from the far end of the image */
};

/* Echoes may lie where the loss of a label would go unnoticed, but records may not. */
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
        struct segment *segment = &log->segments[number];
        if (segment->state != SEGMENT_FREE || segment->reserved != (want == WANT_RESERVED))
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
        log->reserved_count++;
        /* Labels must come in the order of rows, and this one may wait long to be opened. */
        if (segment->media.tag.sequence == 0)
            segment_write_note(log, segment);
    } else if (segment->trimmed) {
        trim(log, segment); /* the host may have given a part */
    }
    return result;
}

static bool try_spare(struct log *log, struct segment *segment)
{
    return may_hold_records(log, segment) && try_reserve(log, segment) == 0;
}

static bool can_trim(const struct log *log, const struct segment *segment)
{
    return segment->state == SEGMENT_FREE && !segment->trimmed && !segment->reserved &&
           flash_label_is_settled(log->flash, segment->media.number);
}

/* The host has refused. A free segment may still have all its space, and those that have a part
 * may have enough between them. */
static int scavenge(struct log *log, struct segment **found)
{
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = &log->segments[number];
        if (segment->state != SEGMENT_FREE || segment->reserved || segment->trimmed)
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

/* Takes note of the host's answer to a request for space, and returns what callers should. */
static int heed_host(struct log *log, int result)
{
    if (is_image_loss(result))
        return log_fail(log, result);
    if (result < 0 && !log->host_is_full)
        env_report(log->env, SEVERITY_ERROR,
                   "the host has no space for the image (%s); free some on its disk",
                   strerror(-result));
    log->host_is_full = result < 0;
    return result == -EDQUOT ? -ENOSPC : result;
}

static int reserve_one(struct log *log, enum want want, struct segment **segment)
{
    *segment = pick_free(log, want);
    if (!*segment)
        return -ENOSPC;
    return heed_host(log, try_reserve(log, *segment) == 0 ? 0 : scavenge(log, segment));
}

/* Free segments that still have host space give it up for the headroom. */
static int keep_headroom(struct log *log)
{
    int result = flash_keep_headroom(log->flash, HEADROOM_SEGMENTS);
    for (uint32_t number = 0; result < 0 && number < log->size->segments; number++) {
        if (!can_trim(log, &log->segments[number]))
            continue;
        trim(log, &log->segments[number]);
        result = flash_keep_headroom(log->flash, HEADROOM_SEGMENTS);
    }
    return result == 0 && !log->refuses_growth ? 0 : heed_host(log, result);
}

/* An image that has not outgrown its first segment, and the echo of that, stays small. */
static uint32_t spares_wanted(const struct log *log)
{
    return log->last_sequence > 2 ? SPARES : 0;
}

/* Growth asks for its next segment while the open one is still nearly empty. If the host refuses,
 * that is left for deleting too. */
int reserve_for_group(struct log *log, uint32_t needed, enum log_need need)
{
    uint32_t count = needed;
    if (need == NEED_GROWTH && spares_wanted(log) > 0)
        count = max_u32(needed, 1) + SPARES;
    else if (need == NEED_RELIEF && needed > 0)
        count = needed + spares_wanted(log) / 2;
    struct segment *segment = NULL;
    int result = 0;
    while (result == 0 && log->reserved_count < min_u32(count, log->in_state[SEGMENT_FREE])) {
        result = reserve_one(log, WANT_FRESH, &segment);
        /* A reflink copy may have taken the spares. */
        if (result == -ENOSPC && segment && need == NEED_LAST && flash_spend_headroom(log->flash))
            result = 0;
    }
    if (result == 0 && need == NEED_GROWTH && spares_wanted(log) > 0)
        result = keep_headroom(log);
    if (need == NEED_GROWTH && count > 0)
        log->refuses_growth = result == -ENOSPC && log->host_is_full;
    return result;
}

/* One that was closed early has given a part back, and a full host will not let it have that again.
 * Nor will it give new blocks for those that a copy shares. */
bool reserve_is_repaid_by(struct log *log, uint32_t victim)
{
    return log->reserved_count > 0 && media_reserve(log->media, victim) == 0 &&
           !flash_row_is_shared(log->flash, victim);
}

static int take_for_echoes(struct log *log, struct segment **segment)
{
    bool is_moving = log->victim != NO_SEGMENT && log->segments[log->victim].stream == STREAM_ECHO;
    if (log->in_state[SEGMENT_FREE] <= (is_moving ? 0 : GROOM_RESERVE) ||
        reserve_for_group(log, 0, NEED_GROWTH) < 0)
        return -ENOSPC;
    *segment = pick_free(log, WANT_DISTANT);
    if (*segment ? try_reserve(log, *segment) < 0
                 : is_moving && !reserve_is_repaid_by(log, log->victim))
        return -ENOSPC;
    if (!*segment)
        *segment = pick_free(log, WANT_RESERVED); /* every free one is */
    log->reserved_count--;
    return 0;
}

/* New data goes to the least worn segment, and data that has proved long-lived rests on the most
 * worn. */
int reserve_take(struct log *log, enum stream_id id, struct segment **segment)
{
    if (id == STREAM_ECHO)
        return take_for_echoes(log, segment);
    *segment = NULL;
    int result = id == STREAM_COLD ? reserve_one(log, WANT_WORN, segment) : -ENOSPC;
    bool host_refused = id == STREAM_COLD && *segment != NULL;
    if (result == -ENOSPC && (!host_refused || reserve_is_repaid_by(log, log->victim)) &&
        (*segment = pick_free(log, WANT_RESERVED)) != NULL)
        result = 0;
    log->reserved_count -= result == 0;
    return result;
}

bool reserve_donate(void *context, uint32_t *number)
{
    struct log *log = context;
    struct segment *segment = pick_free(log, WANT_WORN);
    if (!segment && !(segment = pick_free(log, WANT_RESERVED)))
        return false;
    log->reserved_count -= segment->reserved;
    segment->reserved = false;
    segment_set_state(log, segment, SEGMENT_RETIRED);
    *number = segment->media.number;
    return true;
}

void reserve_keep_only_spares(struct log *log)
{
    for (struct segment *segment; log->reserved_count > spares_wanted(log); log->reserved_count--)
        if ((segment = pick_free(log, WANT_RESERVED)))
            segment->reserved = false;
}

void reserve_replace_spares(struct log *log)
{
    for (struct segment *likeliest; log->reserved_count < spares_wanted(log) &&
                                    (likeliest = pick_free(log, WANT_FRESH)) &&
                                    try_reserve(log, likeliest) == 0;)
        continue;
}

/* A host with no space left can still reserve what it has given already. */
void reserve_find_spares(struct log *log)
{
    reserve_replace_spares(log);
    for (uint32_t number = 0;
         number < log->size->segments && log->reserved_count < spares_wanted(log); number++)
        if (log->segments[number].state == SEGMENT_FREE && !log->segments[number].reserved)
            (void)try_spare(log, &log->segments[number]);
    /* An image that was copied here, or made by an older release, has no headroom yet. */
    if (spares_wanted(log) > 0)
        (void)flash_keep_headroom(log->flash, HEADROOM_SEGMENTS);
}

static struct segment *pick_to_trim(const struct log *log)
{
    if (log_check_writable(log) < 0)
        return NULL;
    for (uint32_t number = 0; number < log->size->segments; number++)
        if (can_trim(log, &log->segments[number]))
            return &log->segments[number];
    return NULL;
}

bool log_can_trim(const struct log *log)
{
    return pick_to_trim(log) != NULL;
}

bool log_trim_step(struct log *log)
{
    struct segment *segment = pick_to_trim(log);
    if (segment && (log->reserved_count >= spares_wanted(log) || !try_spare(log, segment)))
        trim(log, segment);
    return segment != NULL;
}

bool log_trim_begin(const struct log *log, struct log_trim *trim)
{
    const struct segment *segment = pick_to_trim(log);
    if (!segment || log->reserved_count < spares_wanted(log))
        return false;
    *trim = (struct log_trim){segment->media.number, segment->media.tag.sequence};
    media_discard(log->media, trim->segment);
    return true;
}

/* A writer may have taken it meanwhile. */
void log_trim_end(struct log *log, const struct log_trim *trim)
{
    struct segment *segment = &log->segments[trim->segment];
    if (can_trim(log, segment) && segment->media.tag.sequence == trim->sequence)
        segment->trimmed = true;
}
