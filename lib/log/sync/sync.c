/* Making the log durable, and moving segments on through the states that wait for that. */
#include "base/arith.h"
#include "log/internal.h"

#include <assert.h>

static uint64_t programmed_position(const struct stream *stream)
{
    return position(stream->last_sequence,
                    stream->segment == NO_SEGMENT ? WHOLE_SEGMENT : stream->buffered_from);
}

int log_sync_begin(struct log *log, struct log_sync *sync)
{
    if (log->failure)
        return log_fail(log, log->failure);
    int result = log_check_writable(log);
    if (result == 0)
        result = stream_flush(log, STREAM_HOT);
    /* Copies need not be durable until their originals are to go, and a flush pads a page. */
    if (result == 0 && log->in_state[SEGMENT_EMPTIED] > 0)
        result = stream_flush(log, STREAM_COLD);
    if (result == 0)
        result = stream_flush(log, STREAM_ECHO);
    if (result < 0)
        return result;
    *sync = (struct log_sync){.ticket = log->next_ticket++, .next_lsn = log->next_lsn};
    static_assert(COUNT_OF(sync->positions) == STREAMS, "a position for each stream");
    for (enum stream_id id = STREAM_HOT; id < STREAMS; id++)
        sync->positions[id] = programmed_position(&log->streams[id]);
    result = flash_sync_begin(log->flash, sync->ticket);
    return result < 0 ? log_fail(log, result) : 0;
}

int log_sync_wait(struct log *log)
{
    return flash_sync_wait(log->flash);
}

static void announce_erasure(struct log *log, struct segment *segment)
{
    struct log_record record;
    for (size_t cursor = 0;
         log->client.erased && lines_next(&segment->lines, segment, &cursor, &record);)
        log->client.erased(log->client.context, &record);
    log->pending_lines_bytes -= segment->lines.length;
    buffer_free(&segment->lines);
}

static void advance(struct log *log, struct segment *segment)
{
    if (segment->state == SEGMENT_CLOSED) {
        segment_set_state(log, segment, SEGMENT_SEALED);
        segment_write_note(log, segment);
    } else if (segment->state == SEGMENT_EMPTIED) {
        segment_set_state(log, segment, SEGMENT_RELEASING);
        segment_write_note(log, segment);
    } else if (segment->state == SEGMENT_RELEASING) {
        announce_erasure(log, segment);
        echo_forget_all(log, segment); /* until now, a crash could bring it back */
        segment_release(log, segment);
    }
}

static bool has_waiting_segments(const struct log *log)
{
    return log->in_state[SEGMENT_CLOSED] > 0 || log->in_state[SEGMENT_EMPTIED] > 0 ||
           log->in_state[SEGMENT_RELEASING] > 0;
}

int log_sync_end(struct log *log, const struct log_sync *sync, int wait_result)
{
    if (wait_result < 0)
        return log_fail(log, wait_result);
    int result = log_check_image(log);
    if (result < 0)
        return result;
    flash_sync_end(log->flash, sync->ticket);
    log->durable_lsn = max_u64(log->durable_lsn, sync->next_lsn);
    for (enum stream_id id = STREAM_HOT; id < STREAMS; id++)
        log->streams[id].durable = max_u64(log->streams[id].durable, sync->positions[id]);
    badge_take_next(log);
    for (uint32_t number = 0; number < log->size->segments && has_waiting_segments(log); number++)
        if (log->segments[number].ticket <= sync->ticket)
            advance(log, &log->segments[number]);
    return 0;
}

int log_sync(struct log *log)
{
    struct log_sync sync = {0};
    int result = log_sync_begin(log, &sync);
    return result < 0 ? result : log_sync_end(log, &sync, log_sync_wait(log));
}

lsn_t log_next_lsn(const struct log *log)
{
    return log->next_lsn;
}

lsn_t log_durable_lsn(const struct log *log)
{
    return log->durable_lsn;
}

bool log_is_settling(const struct log *log)
{
    const struct stream *echoes = &log->streams[STREAM_ECHO];
    bool buffers_echoes =
        echoes->segment != NO_SEGMENT && echoes->offset > echoes->buffered_from * PAGE_DATA_BYTES;
    return log_is_writable(log) &&
           (has_waiting_segments(log) || buffers_echoes || !flash_is_settled(log->flash));
}

/* A segment that is no longer open gets a note when it is sealed. */
bool log_lacks_witness(const struct log *log)
{
    const struct stream *hot = &log->streams[STREAM_HOT];
    return log_is_writable(log) && hot->segment != NO_SEGMENT && hot->witnessed < hot->durable;
}

void log_witness(struct log *log)
{
    if (log_lacks_witness(log))
        segment_write_note(log, &log->segments[log->streams[STREAM_HOT].segment]);
}
