/* Segments: their states, their notes, and what they hold. */
#include "base/arith.h"
#include "base/bytes.h"
#include "log/internal.h"

#include <assert.h>

enum note_state {
    NOTE_FREE,
    NOTE_OPEN,
    NOTE_SEALED,
};

#define SEQUENCE_MAX (UINT64_C(1) << 47)

void segment_set_state(struct log *log, struct segment *segment, enum segment_state state)
{
    log->in_state[segment->state]--;
    log->in_state[state]++;
    segment->state = state;
    segment->ticket = log->next_ticket;
}

void segment_write_note(struct log *log, const struct segment *segment)
{
    uint8_t note[FLASH_NOTE_BYTES] = {0};
    uint8_t *at = note;
    put_u8(&at, segment->state == SEGMENT_OPEN     ? NOTE_OPEN
                : segment->state == SEGMENT_SEALED ? NOTE_SEALED
                                                   : NOTE_FREE);
    put_u8(&at, (uint8_t)segment->stream);
    put_u64(&at, segment->media.tag.sequence);
    put_u64(&at, segment->media.tag.salt);
    put_u64(&at, segment->previous);
    put_u32(&at, segment->end);
    put_u32(&at, segment->checkpoint_bytes);
    put_u64(&at, log->durable_lsn);
    for (enum stream_id id = STREAM_HOT; id < STREAMS; id++)
        put_u64(&at, log->streams[id].witnessed = log->streams[id].durable);
    put_u32(&at, segment->previous_row);
    put_u64(&at, log->badge.lsn);
    put_bytes(&at, log->badge.bytes, sizeof log->badge.bytes);
    flash_set_note(log->flash, segment->media.number, note);
}

bool segment_read_note(struct log *log, struct segment *segment)
{
    const uint8_t *at = flash_note(log->flash, segment->media.number);
    if (!at)
        return false;
    uint8_t state = get_u8(&at);
    uint8_t stream = get_u8(&at);
    struct media_tag tag;
    tag.sequence = get_u64(&at);
    tag.salt = get_u64(&at);
    uint64_t previous = get_u64(&at);
    uint32_t end = get_u32(&at);
    uint32_t checkpoint_bytes = get_u32(&at);
    lsn_t durable_lsn = get_u64(&at);
    uint64_t durable[STREAMS];
    uint64_t newest = tag.sequence;
    for (enum stream_id id = STREAM_HOT; id < STREAMS; id++) {
        durable[id] = get_u64(&at);
        newest = max_u64(newest, position_sequence(durable[id]));
    }
    segment->previous_row = get_u32(&at);
    struct log_badge badge = {.lsn = get_u64(&at)};
    get_bytes(&at, badge.bytes, sizeof badge.bytes);
    uint32_t pages =
        div_up_u32(end, PAGE_DATA_BYTES) + div_up_u32(checkpoint_bytes, PAGE_DATA_BYTES);
    if (state > NOTE_SEALED || stream >= STREAMS || pages > log->size->segment_pages ||
        newest >= SEQUENCE_MAX || durable_lsn > INT64_MAX || badge.lsn > durable_lsn)
        return false;

    segment->media.tag = tag;
    segment->stream = stream;
    segment->previous = previous;
    segment->end = end;
    segment->checkpoint_bytes = checkpoint_bytes;
    segment->trimmed = tag.sequence == 0;
    if (state != NOTE_FREE)
        segment_set_state(log, segment, state == NOTE_OPEN ? SEGMENT_OPEN : SEGMENT_SEALED);
    for (enum stream_id id = STREAM_HOT; id < STREAMS; id++)
        log->streams[id].durable = max_u64(log->streams[id].durable, durable[id]);
    log->last_sequence = max_u64(log->last_sequence, tag.sequence);
    log->durable_lsn = max_u64(log->durable_lsn, durable_lsn);
    log->next_lsn = max_u64(log->next_lsn, durable_lsn);
    if (badge.lsn > log->badge.lsn)
        log->badge = badge;
    return true;
}

void segment_count_record(struct segment *segment, const struct log_record *record)
{
    segment->written_bytes += record_cost(record->name_length, record->payload_length);
    segment->newest_lsn = max_u64(segment->newest_lsn, record->lsn);
}

uint64_t log_checkpoint_bytes(const struct log *log)
{
    uint64_t bytes = 0;
    for (uint32_t number = 0; number < log->size->segments; number++)
        if (log->segments[number].state == SEGMENT_SEALED)
            bytes += log->segments[number].checkpoint_bytes;
    return bytes;
}

/* Copying wastes up to a record and two pages for each segment. Leaving 7% beyond that bounds the
 * work that the last byte of a full store costs. */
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

/* Beside the groomer's reserve: the open segments, and one so that a group of any size fits. */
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

void segment_release(struct log *log, struct segment *segment)
{
    uint32_t number = segment->media.number;
    media_release(log->media, number);
    segment->wear = media_wear(log->media, number);
    segment_set_state(log, segment,
                      media_is_retired(log->media, number) ? SEGMENT_RETIRED : SEGMENT_FREE);
}

/* What stands in for one that is retired or given to the media comes out of the groomer's reserve.
 */
static int start_free_segment(struct log *log, enum stream_id id, struct media_segment *started)
{
    for (;;) {
        struct segment *segment;
        int result = id != STREAM_HOT                   ? 0
                     : log->in_state[SEGMENT_FREE] == 0 ? MEDIA_WORN_OUT
                                                        : reserve_for_group(log, 1, NEED_LAST);
        if (result == 0)
            result = reserve_take(log, id, &segment);
        if (result != 0 ||
            media_start(log->media, segment->media.number, log->last_sequence + 1, started))
            return result;
        segment->reserved = false;
        segment_set_state(log, segment, SEGMENT_RETIRED);
    }
}

int segment_open(struct log *log, enum stream_id id)
{
    struct media_segment started;
    int result = start_free_segment(log, id, &started);
    if (result != 0)
        return result;
    struct stream *stream = &log->streams[id];
    uint32_t number = started.number;
    struct segment *segment = &log->segments[number];
    log->last_sequence = started.tag.sequence;
    *segment = (struct segment){.media = started,
                                .stream = id,
                                .previous = stream->last_sequence,
                                .previous_row = stream->last_row};
    segment->wear = media_wear(log->media, number);
    segment_set_state(log, segment, SEGMENT_OPEN);
    segment_write_note(log, segment);
    stream->segment = stream->last_row = number;
    stream->offset = 0;
    stream->buffered_from = 0;
    stream->lines.length = 0;
    stream->last_sequence = log->last_sequence;
    if (id == STREAM_HOT)
        reserve_replace_spares(log);
    return 0;
}

void log_hold(struct log *log, struct log_address address, uint32_t bytes)
{
    log->segments[address.segment].held_bytes += bytes;
    log->held_bytes += bytes;
}

void log_release(struct log *log, struct log_address address, uint32_t bytes)
{
    assert(log->segments[address.segment].held_bytes >= bytes);
    log->segments[address.segment].held_bytes -= bytes;
    log->held_bytes -= bytes;
}
