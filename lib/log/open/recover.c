/* Only the segments whose saved state is OPEN, called the tail, need recovery. A stream runs
 * through them in order of sequence number, until a segment is missing or a page is bad that was
 * not known to be durable. The stream is then cut back to the last record that closed a group.
 * Sealing the segments with that end voids everything beyond the cut.
 *
 * A crash during recovery leaves a tail that gives the same cut, because segments wholly beyond
 * the cut are freed first, and the others are sealed only once that is durable. Parity that is
 * not known to be durable is ignored in finding the cut, and is rewritten before the segment is
 * sealed. */
#include "log/open/recover.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "log/scan/scan.h"
#include "log/segment/label.h"
#include "log/segment/page.h"
#include "log/segment/table.h"
#include "log/state.h"
#include "log/stream/stream.h"

#include <errno.h>

int count_losses(struct log *log, uint32_t count)
{
    log->losses += count;
    if (log->losses == 0 || log->mode == LOG_READ)
        return 0;
    return log->mode == LOG_WRITE ? -EBADMSG : flash_set_under_repair(log->flash, true);
}

int list_segments(struct log *log, enum stream_id id, enum segment_phase phase, struct buffer *list)
{
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = segment_at(log, number);
        struct listed_segment listed = {segment->media.tag.sequence, segment};
        if (segment->phase == phase && segment->stream == id &&
            buffer_append(list, &listed, sizeof listed) < 0)
            return -ENOMEM;
    }
    buffer_sort(list, sizeof(struct listed_segment));
    return 0;
}

/* Raises the stream's durable position to that in the segment's page headers. A page can record
 * a later sync than any label does. */
static int learn_durable(struct log *log, const struct segment *segment)
{
    struct stream *stream = &log->streams[segment->stream];
    struct scan scan;
    int result = scan_read(log, segment, log->size->segment_pages, &scan);
    for (uint32_t page = 0; result == 0 && page < scan.page_count; page++) {
        uint64_t durable = scan.good[page] ? page_header_decode(&scan.pages[page]).durable : 0;
        if (durable <= position(segment->media.tag.sequence, page))
            log->durable->positions[stream->id] =
                max_u64(log->durable->positions[stream->id], durable);
    }
    scan_free(&scan);
    return result;
}

struct survey {
    bool complete; /* the segment was closed, so the stream may go on in the next */
    uint32_t keep; /* bytes that are kept even if the stream ends in this segment */
};

static bool has_checkpoint(const struct scan *scan, uint32_t first)
{
    uint32_t pages = div_up_u32((uint32_t)scan->summary.length, PAGE_DATA_BYTES);
    for (uint32_t page = first; page < first + pages; page++)
        if (page >= scan->page_count || !scan->good[page])
            return false;
    return true;
}

/* Scans the segment's records as far as they go, and sets its end and checkpoint to match. */
static int survey_segment(struct log *log, struct segment *segment, struct survey *found)
{
    uint64_t sequence = segment->media.tag.sequence;
    uint64_t durable = log->durable->positions[segment->stream];
    struct scan scan;
    int result = scan_read(log, segment, log->size->segment_pages, &scan);
    uint32_t pages = 0;
    while (result == 0 && pages < scan.page_count &&
           (scan.good[pages] ? page_header_decode(&scan.pages[pages]).kind == PAGE_RECORDS
                             : position(sequence, pages) < durable))
        pages++;
    if (result == 0)
        result = scan_records(log, &scan, pages * PAGE_DATA_BYTES);
    if (result == 0) {
        bool all_durable = position(sequence, WHOLE_SEGMENT) <= durable;
        found->complete = all_durable || (pages < scan.page_count && scan.good[pages]);
        /* Keep any damage inside the segment, so that the replay finds and counts it. */
        segment->end = scan.lost ? pages * PAGE_DATA_BYTES : scan.end;
        found->keep = all_durable ? segment->end : max_u32(scan.group_end, scan.damage_end);
        bool usable = found->complete && !scan.lost && has_checkpoint(&scan, pages);
        segment->checkpoint_bytes = usable ? (uint32_t)scan.summary.length : 0;
    }
    scan_free(&scan);
    return result;
}

/* Sets `*kept` to the number of leading segments that stay, and cuts the last of them back. */
static int find_cut(struct log *log, const struct stream *stream, const struct listed_segment *tail,
                    size_t count, size_t *kept)
{
    uint64_t reached = position_sequence(log->durable->positions[stream->id]);
    bool complete = true;
    uint32_t keep = 0;
    *kept = 0;
    for (size_t i = 0; i < count; i++) {
        struct segment *segment = tail[i].segment;
        if (tail[i].order > reached && (!complete || segment->previous != reached))
            break;
        struct survey found = {0};
        int result = survey_segment(log, segment, &found);
        if (result < 0)
            return result;
        reached = max_u64(reached, tail[i].order);
        complete = found.complete;
        if (found.keep > 0) {
            *kept = i + 1;
            keep = found.keep;
        }
    }
    if (*kept > 0 && tail[*kept - 1].segment->end != keep) {
        tail[*kept - 1].segment->end = keep;
        tail[*kept - 1].segment->checkpoint_bytes = 0;
    }
    return 0;
}

/* Makes both copies of every changed label durable. */
static int sync_labels(struct log *log)
{
    struct flash *flash = log->flash;
    while (log->mode != LOG_READ && !flash_labels_are_clean(flash)) {
        ticket_t ticket = log->durable->next_ticket++;
        int result = flash_sync_begin(flash, ticket);
        if (result == 0)
            result = flash_sync_wait(flash);
        if (result < 0)
            return result;
        flash_sync_end(flash, ticket);
    }
    return 0;
}

/* Has the media look for torn pages in the part of the segment that was not known to be durable. */
static void find_torn_pages(struct log *log, const struct segment *segment)
{
    uint64_t durable = log->durable->positions[segment->stream];
    uint64_t start = position(segment->media.tag.sequence, 0);
    uint32_t first = (uint32_t)min_u64(excess_u64(durable, start), WHOLE_SEGMENT);
    media_find_torn_pages(log->media, &segment->media, first, segment_pages(segment));
}

/* Frees the segments after the first `kept`, gives the kept ones their parity, and then seals
 * them. */
static int void_beyond_cut(struct log *log, struct stream *stream,
                           const struct listed_segment *tail, size_t count, size_t kept)
{
    for (size_t i = kept; i < count; i++) {
        segment_set_phase(log, tail[i].segment, SEGMENT_FREE);
        segment_save_state(log, tail[i].segment);
    }
    for (size_t i = 0; i < kept; i++)
        find_torn_pages(log, tail[i].segment);
    for (size_t i = 0; i < kept && log->mode == LOG_READ; i++)
        media_do_without_parity(log->media, tail[i].segment->media.number,
                                segment_pages(tail[i].segment));
    int result = 0;
    for (size_t i = 0; i < kept && result == 0 && log->mode != LOG_READ; i++)
        result =
            media_restripe(log->media, &tail[i].segment->media, segment_pages(tail[i].segment));
    if (result == 0)
        result = sync_labels(log);
    for (size_t i = 0; i < kept && result == 0; i++) {
        struct segment *segment = tail[i].segment;
        log->durable->positions[stream->id] =
            max_u64(log->durable->positions[stream->id], position(tail[i].order, WHOLE_SEGMENT));
        segment_set_phase(log, segment, SEGMENT_SEALED);
        segment_save_state(log, segment);
    }
    return result < 0 ? result : sync_labels(log);
}

/* Counts segments that have vanished because the host lost the write of the label that opened
 * them. Only the state of the next segment in the stream still names such a segment. */
static int count_vanished(struct log *log, enum stream_id id)
{
    uint64_t reached = position_sequence(log->durable->positions[id]);
    for (uint32_t number = 0; number < log->size->segments; number++) {
        const struct segment *segment = segment_at(log, number);
        if (segment->phase == SEGMENT_FREE || segment->stream != id || id == STREAM_METACOPY ||
            segment->previous > reached || segment->previous_row >= log->size->segments)
            continue;
        struct segment *previous = segment_at(log, segment->previous_row);
        if (previous->phase != SEGMENT_FREE || previous->media.tag.sequence >= segment->previous)
            continue;
        int result = count_losses(log, !previous->damaged);
        if (result < 0)
            return result;
        previous->media.tag.sequence = segment->previous;
        segment_save_state(log, previous);
    }
    return 0;
}

static int recover_stream(struct log *log, enum stream_id id)
{
    struct stream *stream = &log->streams[id];
    struct buffer list = {0};
    int result = list_segments(log, id, SEGMENT_OPEN, &list);
    const struct listed_segment *tail = list.data;
    size_t count = list.length / sizeof *tail;
    size_t kept = 0;
    for (size_t i = 0; i < count && result == 0; i++)
        result = learn_durable(log, tail[i].segment);
    for (size_t i = 0; i < count; i++)
        if (position(tail[i].order, WHOLE_SEGMENT) > log->durable->positions[stream->id])
            media_forget_parity(log->media, tail[i].segment->media.number);
    if (result == 0)
        result = count_vanished(log, id);
    if (result == 0)
        result = find_cut(log, stream, tail, count, &kept);
    if (result == 0)
        result = void_beyond_cut(log, stream, tail, count, kept);
    stream->last_sequence = position_sequence(log->durable->positions[stream->id]);
    log->table->last_sequence = max_u64(log->table->last_sequence, stream->last_sequence);
    for (uint32_t number = 0; number < log->size->segments; number++)
        if (segment_at(log, number)->media.tag.sequence == stream->last_sequence)
            stream->last_row = number;
    buffer_free(&list);
    return result;
}

int log_recover(struct log *log)
{
    uint32_t lost_states = 0;
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = segment_at(log, number);
        segment->media.number = number;
        segment->wear = media_wear(log->media, number);
        segment->damaged = !segment_load_state(log, segment);
        lost_states += segment->damaged;
    }
    int result = count_losses(log, max_u32(lost_states, flash_is_under_repair(log->flash)));
    for (uint32_t number = 0; number < log->size->segments && result == 0; number++)
        if (segment_at(log, number)->damaged)
            segment_save_state(log, segment_at(log, number));
    media_set_recovering(log->media, true);
    for (enum stream_id id = STREAM_HOT; id < STREAMS && result == 0; id++)
        result = recover_stream(log, id);
    media_set_recovering(log->media, false);
    return result;
}
