#include "log/segment/label.h"

#include "base/arith.h"
#include "base/bytes.h"
#include "log/segment/page.h"
#include "log/segment/table.h"
#include "log/state.h"

enum saved_phase {
    SAVED_FREE,
    SAVED_OPEN,
    SAVED_SEALED,
};

#define SEQUENCE_MAX (UINT64_C(1) << 47)

void segment_save_state(struct log *log, const struct segment *segment)
{
    uint8_t bytes[FLASH_SEGMENT_STATE_BYTES] = {0};
    uint8_t *at = bytes;
    put_u8(&at, segment->phase == SEGMENT_OPEN     ? SAVED_OPEN
                : segment->phase == SEGMENT_SEALED ? SAVED_SEALED
                                                   : SAVED_FREE);
    put_u8(&at, (uint8_t)segment->stream);
    put_u64(&at, segment->media.tag.sequence);
    put_u64(&at, segment->media.tag.salt);
    put_u64(&at, segment->previous);
    put_u32(&at, segment->end);
    put_u32(&at, segment->checkpoint_bytes);
    put_u64(&at, log->durable->lsn);
    for (enum stream_id id = STREAM_HOT; id < STREAMS; id++)
        put_u64(&at, log->durable->marked[id] = log->durable->positions[id]);
    put_u32(&at, segment->previous_row);
    put_u64(&at, log->durable->hint.lsn);
    put_bytes(&at, log->durable->hint.bytes, sizeof log->durable->hint.bytes);
    flash_set_segment_state(log->flash, segment->media.number, bytes);
}

bool segment_load_state(struct log *log, struct segment *segment)
{
    const uint8_t *at = flash_segment_state(log->flash, segment->media.number);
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
    struct log_identity_hint hint = {.lsn = get_u64(&at)};
    get_bytes(&at, hint.bytes, sizeof hint.bytes);
    uint32_t pages =
        div_up_u32(end, PAGE_DATA_BYTES) + div_up_u32(checkpoint_bytes, PAGE_DATA_BYTES);
    if (state > SAVED_SEALED || stream >= STREAMS || pages > log->size->segment_pages ||
        newest >= SEQUENCE_MAX || durable_lsn > INT64_MAX || hint.lsn > durable_lsn)
        return false;

    segment->media.tag = tag;
    segment->stream = stream;
    segment->previous = previous;
    segment->end = end;
    segment->checkpoint_bytes = checkpoint_bytes;
    segment->trimmed = tag.sequence == 0;
    if (state != SAVED_FREE)
        segment_set_phase(log, segment, state == SAVED_OPEN ? SEGMENT_OPEN : SEGMENT_SEALED);
    for (enum stream_id id = STREAM_HOT; id < STREAMS; id++)
        log->durable->positions[id] = max_u64(log->durable->positions[id], durable[id]);
    log->table->last_sequence = max_u64(log->table->last_sequence, tag.sequence);
    log->durable->lsn = max_u64(log->durable->lsn, durable_lsn);
    log->next_lsn = max_u64(log->next_lsn, durable_lsn);
    if (hint.lsn > log->durable->hint.lsn)
        log->durable->hint = hint;
    return true;
}
