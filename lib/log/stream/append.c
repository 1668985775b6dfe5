/* Packing records into the pages of an open segment, and opening and closing segments. */
#include "base/arith.h"
#include "log/failure.h"
#include "log/segment/label.h"
#include "log/segment/page.h"
#include "log/segment/reserve.h"
#include "log/segment/summary.h"
#include "log/segment/table.h"
#include "log/state.h"
#include "log/stream/stream.h"

#include <assert.h>
#include <string.h>

/* Returns the pages that a segment needs if it takes the record and is then closed. */
static uint32_t pages_with(uint32_t offset, size_t summary_bytes, const struct log_record *record)
{
    uint32_t checkpoint_bytes = (uint32_t)summary_bytes + record_summary_bytes(record->name_length);
    return div_up_u32(offset + record_bytes(record), PAGE_DATA_BYTES) +
           div_up_u32(checkpoint_bytes, PAGE_DATA_BYTES);
}

static uint32_t open_pages(const struct log *log, const struct stream *stream)
{
    return stream->segment == NO_SEGMENT ? 0 : media_pages(log->media, stream->segment);
}

uint32_t segments_needed(const struct log *log, const struct log_record *records, size_t count)
{
    const struct stream *stream = &log->streams[STREAM_HOT];
    uint32_t pages = open_pages(log, stream);
    uint32_t offset = stream->offset;
    size_t summary_bytes = stream->summary.length;
    uint32_t needed = 0;
    for (size_t i = 0; i < count; i++) {
        if (pages_with(offset, summary_bytes, &records[i]) > pages) {
            needed++;
            pages = log->size->least_pages;
            offset = 0;
            summary_bytes = 0;
        }
        offset += record_bytes(&records[i]);
        summary_bytes += record_summary_bytes(records[i].name_length);
    }
    return needed;
}

/* Programs the write buffer, which must end on a page boundary. After a failure the buffer is
 * kept, so that its records can still be read. */
static int program(struct log *log, struct stream *stream)
{
    uint32_t count = stream->offset / PAGE_DATA_BYTES - stream->buffered_from;
    if (count == 0)
        return 0;
    int result = media_write(log->media, stream->segment, stream->pages, count, stream->promised);
    if (result < 0)
        return log_fail(log, result);
    stream->buffered_from += count;
    return 0;
}

static struct envelope *current_page(const struct stream *stream)
{
    return &stream->pages[stream->offset / PAGE_DATA_BYTES - stream->buffered_from];
}

/* If the next byte starts a page, makes room for that page in the buffer and writes its header. */
static int enter_page(struct log *log, struct stream *stream, enum page_kind kind)
{
    if (stream->offset % PAGE_DATA_BYTES != 0)
        return 0;
    if (stream->offset / PAGE_DATA_BYTES - stream->buffered_from == WRITE_BUFFER_PAGES) {
        int result = program(log, stream);
        if (result < 0)
            return result;
    }
    struct page_header header = {log->durable->positions[stream->id], NO_RECORD, (uint8_t)kind};
    page_header_encode(&header, current_page(stream));
    return 0;
}

/* Appends bytes to the stream. With `starts_record`, the page's header records where they start,
 * so that a scan can resume there after damage. */
static int put(struct log *log, struct stream *stream, enum page_kind kind, bool starts_record,
               const void *bytes, uint32_t length)
{
    for (uint32_t done = 0; done < length;) {
        int result = enter_page(log, stream, kind);
        if (result < 0)
            return result;
        struct envelope *page = current_page(stream);
        uint32_t within = stream->offset % PAGE_DATA_BYTES;
        if (starts_record && done == 0) {
            struct page_header header = page_header_decode(page);
            header.first_record = (uint16_t)min_u32(header.first_record, within);
            page_header_encode(&header, page);
        }
        uint32_t piece = min_u32(length - done, PAGE_DATA_BYTES - within);
        memcpy(page->payload + PAGE_HEADER_BYTES + within, (const uint8_t *)bytes + done, piece);
        stream->offset += piece;
        done += piece;
    }
    return 0;
}

static void pad(struct stream *stream)
{
    uint32_t within = stream->offset % PAGE_DATA_BYTES;
    if (within == 0)
        return;
    memset(current_page(stream)->payload + PAGE_HEADER_BYTES + within, 0, PAGE_DATA_BYTES - within);
    stream->offset += PAGE_DATA_BYTES - within;
}

int stream_flush(struct log *log, enum stream_id id)
{
    struct stream *stream = &log->streams[id];
    if (stream->segment == NO_SEGMENT)
        return 0;
    pad(stream);
    return program(log, stream);
}

static int stream_close(struct log *log, enum stream_id id)
{
    struct stream *stream = &log->streams[id];
    if (stream->segment == NO_SEGMENT)
        return 0;
    struct segment *segment = segment_at(log, stream->segment);
    segment->checkpoint_bytes = (uint32_t)stream->summary.length;
    pad(stream);
    int result =
        put(log, stream, PAGE_CHECKPOINT, false, stream->summary.data, segment->checkpoint_bytes);
    if (result == 0)
        result = stream_flush(log, id);
    if (result < 0)
        return result;
    result = media_close(log->media, stream->segment);
    if (result < 0)
        return log_fail(log, result);
    segment_set_phase(log, segment, SEGMENT_CLOSED);
    stream->segment = NO_SEGMENT;
    return 0;
}

int streams_close(struct log *log)
{
    int result = log_check_writable(log);
    for (enum stream_id id = STREAM_HOT; id < STREAMS && result == 0; id++)
        result = stream_close(log, id);
    return result;
}

/* Erases a free segment for the stream, and tries another whenever the media retires one
 * instead. A replacement for a hot segment may come out of the groomer's reserve. */
static int start_free_segment(struct log *log, enum stream_id id, struct media_segment *started)
{
    for (;;) {
        struct segment *segment;
        int result = id != STREAM_HOT       ? 0
                     : free_count(log) == 0 ? MEDIA_WORN_OUT
                                            : reserve_for_group(log, 1, NEED_LAST_RESORT);
        if (result == 0)
            result = reserve_take(log, id, &segment);
        if (result != 0 ||
            media_start(log->media, segment->media.number, log->table->last_sequence + 1, started))
            return result;
        segment->reserved = false;
        segment_set_phase(log, segment, SEGMENT_RETIRED);
    }
}

/* Makes a newly erased segment the stream's open one. */
static int segment_open(struct log *log, enum stream_id id)
{
    struct media_segment started;
    int result = start_free_segment(log, id, &started);
    if (result != 0)
        return result;
    struct stream *stream = &log->streams[id];
    uint32_t number = started.number;
    struct segment *segment = segment_at(log, number);
    log->table->last_sequence = started.tag.sequence;
    *segment = (struct segment){.media = started,
                                .stream = id,
                                .previous = stream->last_sequence,
                                .previous_row = stream->last_row};
    segment->wear = media_wear(log->media, number);
    segment_set_phase(log, segment, SEGMENT_OPEN);
    segment_save_state(log, segment);
    stream->segment = stream->last_row = number;
    stream->offset = 0;
    stream->buffered_from = 0;
    stream->summary.length = 0;
    stream->last_sequence = log->table->last_sequence;
    if (id == STREAM_HOT)
        reserve_replace_spares(log);
    return 0;
}

static int append(struct log *log, enum stream_id id, struct log_record *record)
{
    assert(record->name_length <= RECORD_NAME_MAX);
    assert(record->payload_length <= log_payload_max(log));
    struct stream *stream = &log->streams[id];
    int result = log_check_writable(log);
    if (result == 0 &&
        pages_with(stream->offset, stream->summary.length, record) > open_pages(log, stream))
        result = stream_close(log, id);
    if (result == 0 && stream->segment == NO_SEGMENT)
        result = segment_open(log, id);
    if (result < 0)
        return result;

    uint8_t header[RECORD_HEADER_BYTES];
    record_encode(record, header);
    stream->promised = pages_with(stream->offset, stream->summary.length, record);
    record->address = (struct log_address){stream->segment, stream->offset};
    result = put(log, stream, PAGE_RECORDS, true, header, sizeof header);
    if (result == 0)
        result = put(log, stream, PAGE_RECORDS, false, record->name, record->name_length);
    if (result == 0)
        result = put(log, stream, PAGE_RECORDS, false, record->payload, record->payload_length);
    if (result == 0)
        result = summary_add(&stream->summary, record); /* cannot fail: allocated at open */
    if (result < 0)
        return result;
    struct segment *segment = segment_at(log, stream->segment);
    segment->end = stream->offset;
    segment_count_record(segment, record);
    return 0;
}

int log_append_member(struct log *log, struct log_record *records, size_t count, size_t index)
{
    struct log_record *record = &records[index];
    record->lsn = log->next_lsn + index;
    record->closes_group = index + 1 == count;
    int result = append(log, STREAM_HOT, record);
    if (result < 0)
        return log_fail(log, result);
    if (record->closes_group)
        log->next_lsn += count;
    return 0;
}

int log_append_group(struct log *log, struct log_record *records, size_t count)
{
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++)
        result = log_append_member(log, records, count, i);
    return result;
}

int stream_append_single(struct log *log, enum stream_id id, struct log_record *record)
{
    record->closes_group = true;
    return append(log, id, record);
}

int log_append_moved(struct log *log, struct log_record *record)
{
    return stream_append_single(log, STREAM_COLD, record);
}

bool log_was_moved(const struct log *log, struct log_address address)
{
    return segment_at(log, address.segment)->stream == STREAM_COLD;
}
