/* Making the log durable, and advancing the segments whose phase waits for a sync. log/log.h has
 * the contracts.
 *
 * Each sync takes a ticket when it begins. A segment's change of phase records the next ticket,
 * so the end of a sync advances only the segments that changed before it began. */
#include "base/arith.h"
#include "base/buffer.h"
#include "log/failure.h"
#include "log/metacopy/metacopy.h"
#include "log/segment/label.h"
#include "log/segment/page.h"
#include "log/segment/summary.h"
#include "log/segment/table.h"
#include "log/state.h"
#include "log/stream/stream.h"
#include "log/sync/hint.h"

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
    /* Moved records need to be durable only before their originals are erased. Flushing them
     * sooner would waste the rest of a page. */
    if (result == 0 && log->table->in_phase[SEGMENT_EMPTIED] > 0)
        result = stream_flush(log, STREAM_COLD);
    if (result == 0)
        result = stream_flush(log, STREAM_METACOPY);
    if (result < 0)
        return result;
    *sync = (struct log_sync){.ticket = log->durable->next_ticket++, .next_lsn = log->next_lsn};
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

static void report_erased_records(struct log *log, struct segment *segment)
{
    struct log_record record;
    for (size_t cursor = 0;
         log->client.erased && summary_next(&segment->summary, segment, &cursor, &record);)
        log->client.erased(log->client.context, &record);
    log->table->pending_summary_bytes -= segment->summary.length;
    buffer_free(&segment->summary);
}

static void advance_phase(struct log *log, struct segment *segment)
{
    if (segment->phase == SEGMENT_CLOSED) {
        segment_set_phase(log, segment, SEGMENT_SEALED);
        segment_save_state(log, segment);
    } else if (segment->phase == SEGMENT_EMPTIED) {
        segment_set_phase(log, segment, SEGMENT_RELEASING);
        segment_save_state(log, segment);
    } else if (segment->phase == SEGMENT_RELEASING) {
        report_erased_records(log, segment);
        metacopy_drop(log, segment); /* until now, a crash could have revived the segment */
        segment_release(log, segment);
    }
}

static bool has_waiting_segments(const struct log *log)
{
    return log->table->in_phase[SEGMENT_CLOSED] > 0 || log->table->in_phase[SEGMENT_EMPTIED] > 0 ||
           log->table->in_phase[SEGMENT_RELEASING] > 0;
}

int log_sync_end(struct log *log, const struct log_sync *sync, int wait_result)
{
    if (wait_result < 0)
        return log_fail(log, wait_result);
    int result = log_check_image(log);
    if (result < 0)
        return result;
    flash_sync_end(log->flash, sync->ticket);
    log->durable->lsn = max_u64(log->durable->lsn, sync->next_lsn);
    for (enum stream_id id = STREAM_HOT; id < STREAMS; id++)
        log->durable->positions[id] = max_u64(log->durable->positions[id], sync->positions[id]);
    hint_publish(log);
    for (uint32_t number = 0; number < log->size->segments && has_waiting_segments(log); number++)
        if (segment_at(log, number)->ticket <= sync->ticket)
            advance_phase(log, segment_at(log, number));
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
    return log->durable->lsn;
}

bool log_has_sync_work(const struct log *log)
{
    const struct stream *copies = &log->streams[STREAM_METACOPY];
    bool buffers_metacopies =
        copies->segment != NO_SEGMENT && copies->offset > copies->buffered_from * PAGE_DATA_BYTES;
    return log_is_writable(log) &&
           (has_waiting_segments(log) || buffers_metacopies || !flash_labels_are_clean(log->flash));
}

/* Only an open segment needs a marker. A closed one has its state saved when it is sealed. */
bool log_lacks_sync_marker(const struct log *log)
{
    const struct stream *hot = &log->streams[STREAM_HOT];
    return log_is_writable(log) && hot->segment != NO_SEGMENT &&
           log->durable->marked[STREAM_HOT] < log->durable->positions[STREAM_HOT];
}

void log_write_sync_marker(struct log *log)
{
    if (log_lacks_sync_marker(log))
        segment_save_state(log, segment_at(log, log->streams[STREAM_HOT].segment));
}
