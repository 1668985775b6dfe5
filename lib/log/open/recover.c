/* Recovery. The first pass finds where each stream ends and writes notes that void whatever lies
 * beyond; the second, log_replay(), hands the remaining records to the client.
 *
 * Only segments whose note says OPEN, the tail, need the first pass. In order of sequence, the
 * stream runs through them until a page is bad that was not known to be durable, or a segment is
 * missing. It is then cut back to the last record that closed a group.
 *
 * A crash during recovery leaves a tail that gives the same cut: segments wholly beyond the cut
 * are freed first, and only when that is durable are the others sealed. Parity that is not known to
 * be durable has no say in the cut, and is written anew before the seal. */
#include "base/arith.h"
#include "log/internal.h"

#include <errno.h>

/* Lists a stream's segments in one state, by sequence. */
static int list_segments(struct log *log, enum stream_id id, enum segment_state state,
                         struct buffer *list)
{
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = &log->segments[number];
        struct listed_segment listed = {segment->media.tag.sequence, segment};
        if (segment->state == state && segment->stream == id &&
            buffer_append(list, &listed, sizeof listed) < 0)
            return -ENOMEM;
    }
    buffer_sort(list, sizeof(struct listed_segment));
    return 0;
}

/* Pages can know of a later sync than any note does. */
static int learn_durable(struct log *log, const struct segment *segment)
{
    struct stream *stream = &log->streams[segment->stream];
    struct scan scan;
    int result = scan_read(log, segment, log->size->segment_pages, &scan);
    for (uint32_t page = 0; result == 0 && page < scan.page_count; page++) {
        uint64_t durable = scan.good[page] ? page_header_decode(&scan.pages[page]).durable : 0;
        if (durable <= position(segment->media.tag.sequence, page))
            stream->durable = max_u64(stream->durable, durable);
    }
    scan_free(&scan);
    return result;
}

struct survey {
    bool complete; /* the stream goes on in the next segment */
    uint32_t keep; /* bytes that stay even if the stream is cut back */
};

static bool has_checkpoint(const struct scan *scan, uint32_t first)
{
    uint32_t pages = div_up_u32((uint32_t)scan->lines.length, PAGE_DATA_BYTES);
    for (uint32_t page = first; page < first + pages; page++)
        if (page >= scan->page_count || !scan->good[page])
            return false;
    return true;
}

/* Finds the segment's records as far as they go, and sets its end and checkpoint to match. */
static int survey(struct log *log, struct segment *segment, struct survey *found)
{
    uint64_t sequence = segment->media.tag.sequence;
    uint64_t durable = log->streams[segment->stream].durable;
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
        /* Damage stays inside the segment, for the second pass to find and count. */
        segment->end = scan.lost ? pages * PAGE_DATA_BYTES : scan.end;
        found->keep = all_durable ? segment->end : max_u32(scan.group_end, scan.damage_end);
        bool usable = found->complete && !scan.lost && has_checkpoint(&scan, pages);
        segment->checkpoint_bytes = usable ? (uint32_t)scan.lines.length : 0;
    }
    scan_free(&scan);
    return result;
}

/* Sets `*kept` to the number of leading segments that stay, and cuts the last of them back. */
static int find_cut(struct log *log, const struct stream *stream, const struct listed_segment *tail,
                    size_t count, size_t *kept)
{
    uint64_t reached = position_sequence(stream->durable);
    bool complete = true;
    uint32_t keep = 0;
    *kept = 0;
    for (size_t i = 0; i < count; i++) {
        struct segment *segment = tail[i].segment;
        if (tail[i].order > reached && (!complete || segment->previous != reached))
            break;
        struct survey found = {0};
        int result = survey(log, segment, &found);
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

/* Makes the notes written so far durable, in both copies. */
static int settle_notes(struct log *log)
{
    struct flash *flash = log->flash;
    while (log->mode != LOG_READ && !flash_is_settled(flash)) {
        ticket_t ticket = log->next_ticket++;
        int result = flash_sync_begin(flash, ticket);
        if (result == 0)
            result = flash_sync_wait(flash);
        if (result < 0)
            return result;
        flash_sync_end(flash, ticket);
    }
    return 0;
}

static void find_torn_pages(struct log *log, const struct segment *segment)
{
    uint64_t durable = log->streams[segment->stream].durable;
    uint64_t start = position(segment->media.tag.sequence, 0);
    uint32_t first = (uint32_t)min_u64(excess_u64(durable, start), WHOLE_SEGMENT);
    media_find_torn_pages(log->media, &segment->media, first, segment_pages(segment));
}

static int void_beyond_cut(struct log *log, struct stream *stream,
                           const struct listed_segment *tail, size_t count, size_t kept)
{
    for (size_t i = kept; i < count; i++) {
        segment_set_state(log, tail[i].segment, SEGMENT_FREE);
        segment_write_note(log, tail[i].segment);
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
        result = settle_notes(log);
    for (size_t i = 0; i < kept && result == 0; i++) {
        struct segment *segment = tail[i].segment;
        stream->durable = max_u64(stream->durable, position(tail[i].order, WHOLE_SEGMENT));
        segment_set_state(log, segment, SEGMENT_SEALED);
        segment_write_note(log, segment);
    }
    return result < 0 ? result : settle_notes(log);
}

/* If the host lost the first write of a segment's label, only its successor still knows of it. */
static int count_vanished(struct log *log, enum stream_id id)
{
    uint64_t reached = position_sequence(log->streams[id].durable);
    for (uint32_t number = 0; number < log->size->segments; number++) {
        const struct segment *segment = &log->segments[number];
        if (segment->state == SEGMENT_FREE || segment->stream != id || id == STREAM_ECHO ||
            segment->previous > reached || segment->previous_row >= log->size->segments)
            continue;
        struct segment *previous = &log->segments[segment->previous_row];
        if (previous->state != SEGMENT_FREE || previous->media.tag.sequence >= segment->previous)
            continue;
        int result = losses_admit(log, !previous->damaged);
        if (result < 0)
            return result;
        previous->media.tag.sequence = segment->previous;
        segment_write_note(log, previous);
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
        if (position(tail[i].order, WHOLE_SEGMENT) > stream->durable)
            media_forget_parity(log->media, tail[i].segment->media.number);
    if (result == 0)
        result = count_vanished(log, id);
    if (result == 0)
        result = find_cut(log, stream, tail, count, &kept);
    if (result == 0)
        result = void_beyond_cut(log, stream, tail, count, kept);
    stream->last_sequence = position_sequence(stream->durable);
    log->last_sequence = max_u64(log->last_sequence, stream->last_sequence);
    for (uint32_t number = 0; number < log->size->segments; number++)
        if (log->segments[number].media.tag.sequence == stream->last_sequence)
            stream->last_row = number;
    buffer_free(&list);
    return result;
}

int log_recover(struct log *log)
{
    uint32_t lost_notes = 0;
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = &log->segments[number];
        segment->media.number = number;
        segment->wear = media_wear(log->media, number);
        segment->damaged = !segment_read_note(log, segment);
        lost_notes += segment->damaged;
    }
    int result = losses_admit(log, max_u32(lost_notes, flash_is_under_repair(log->flash)));
    for (uint32_t number = 0; number < log->size->segments && result == 0; number++)
        if (log->segments[number].damaged)
            segment_write_note(log, &log->segments[number]);
    media_set_recovering(log->media, true);
    for (enum stream_id id = STREAM_HOT; id < STREAMS && result == 0; id++)
        result = recover_stream(log, id);
    media_set_recovering(log->media, false);
    return result;
}

static int replay_records(struct log *log, struct segment *segment,
                          const struct log_record *records, size_t count, bool *lost)
{
    bool is_echo = segment->stream == STREAM_ECHO;
    if (!is_echo && log->client.foresee)
        log->client.foresee(log->client.context, records, count);
    for (const struct log_record *record = records; record < records + count; record++) {
        segment_count_record(segment, record);
        log->next_lsn = max_u64(log->next_lsn, record->lsn + 1);
        int result =
            is_echo ? echo_adopt(log, record) : log->client.replay(log->client.context, record);
        if (result == -EBADMSG)
            *lost = true;
        else if (result != 0)
            return result;
    }
    return 0;
}

static int replay_segment(struct log *log, struct segment *segment, struct courier *courier)
{
    const struct buffer *lines;
    bool lost;
    int result = courier_next(courier, &lines, &lost);
    struct log_record records[LOG_FORESEEN_MAX];
    for (size_t cursor = 0, count = COUNT_OF(records); result == 0 && count == COUNT_OF(records);) {
        count = 0;
        while (count < COUNT_OF(records) && lines_next(lines, segment, &cursor, &records[count]))
            count++;
        result = replay_records(log, segment, records, count, &lost);
    }
    segment->damaged = lost;
    return result < 0 ? result : losses_admit(log, lost && segment->stream != STREAM_ECHO);
}

static void tell_media(struct log *log)
{
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = &log->segments[number];
        if (segment->state != SEGMENT_FREE)
            media_adopt(log->media, &segment->media);
        else if (media_is_retired(log->media, number))
            segment_set_state(log, segment, SEGMENT_RETIRED);
    }
}

/* Echoes go first, to stand in for what is damaged. Then the hot stream, so that an original comes
 * before its copies. A client that prefers the first thus leaves the groomer's unfinished output
 * wholly dead, and gets the reserve back. */
int log_replay(struct log *log)
{
    static const enum stream_id order[STREAMS] = {STREAM_ECHO, STREAM_HOT, STREAM_COLD};
    struct buffer list = {0};
    int result = 0;
    for (size_t turn = 0; turn < STREAMS && result == 0; turn++) {
        list.length = 0;
        result = list_segments(log, order[turn], SEGMENT_SEALED, &list);
        const struct listed_segment *sealed = list.data;
        struct courier courier;
        courier_start(&courier, log, sealed, list.length / sizeof *sealed);
        for (size_t i = 0; i < list.length / sizeof *sealed && result == 0; i++)
            result = replay_segment(log, sealed[i].segment, &courier);
        courier_dismiss(&courier);
    }
    buffer_free(&list);
    log->durable_lsn = log->next_lsn;
    tell_media(log);
    log->is_worn_out = log_is_half_gone(log);
    if (result == 0 && log->mode != LOG_READ && log->is_worn_out) {
        log_report_wear(log);
        result = MEDIA_WORN_OUT;
    }
    if (result == 0 && log->mode != LOG_READ)
        reserve_find_spares(log);
    return result;
}
