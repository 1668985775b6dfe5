/* The list of a segment's records. Written at the segment's end it is the segment's checkpoint:
 * a mount and the groomer read that instead of the records, and when a page is damaged it tells
 * which keys were hit. */
#include "base/arith.h"
#include "base/bytes.h"
#include "log/internal.h"

#include <errno.h>
#include <string.h>

void line_encode(const struct log_record *record, uint32_t marks, uint8_t *at)
{
    put_u32(&at, record->address.offset | marks);
    record_encode(record, at);
    at += RECORD_HEADER_BYTES;
    put_bytes(&at, record->name, record->name_length);
}

int lines_add(struct buffer *lines, const struct log_record *record)
{
    uint8_t *at = buffer_extend(lines, record_line_bytes(record->name_length));
    if (!at)
        return -ENOMEM;
    line_encode(record, 0, at);
    return 0;
}

static inline bool decode(const struct buffer *lines, size_t *cursor, struct log_record *record)
{
    size_t left = lines->length - *cursor;
    if (left < record_line_bytes(0))
        return false;
    const uint8_t *at = (const uint8_t *)lines->data + *cursor;
    record->address.offset = get_u32(&at);
    if (!record_decode(at, record) || left < record_line_bytes(record->name_length))
        return false;
    record->name = at + RECORD_HEADER_BYTES;
    record->payload = NULL;
    *cursor += record_line_bytes(record->name_length);
    return true;
}

bool lines_next(const struct buffer *lines, const struct segment *segment, size_t *cursor,
                struct log_record *record)
{
    record->address.segment = segment->media.number;
    return decode(lines, cursor, record);
}

static bool are_sound(const struct log *log, const struct segment *segment,
                      const struct buffer *lines)
{
    size_t cursor = 0;
    uint64_t end = 0;
    struct log_record record;
    uint32_t payload_max = log_payload_max(log);
    while (decode(lines, &cursor, &record)) {
        if (record.address.offset < end || record.payload_length > payload_max)
            return false;
        end = (uint64_t)record.address.offset + record_bytes(&record);
    }
    return cursor == lines->length && end == segment->end;
}

int lines_read_checkpoint(const struct log *log, const struct segment *segment,
                          struct buffer *lines)
{
    if (segment->checkpoint_bytes == 0)
        return -EBADMSG;
    lines->length = 0;
    void *bytes = buffer_extend(lines, segment->checkpoint_bytes);
    if (!bytes)
        return -ENOMEM;
    struct log_address start = {segment->media.number,
                                div_up_u32(segment->end, PAGE_DATA_BYTES) * PAGE_DATA_BYTES};
    int result = pages_read(log, start, bytes, segment->checkpoint_bytes);
    return result == 0 && !are_sound(log, segment, lines) ? -EBADMSG : result;
}

int log_look_up(const struct log *log, struct log_address address, struct log_record *record,
                uint8_t name[RECORD_NAME_MAX])
{
    const struct segment *segment = &log->segments[address.segment];
    struct buffer lines = {0};
    int result = lines_read_checkpoint(log, segment, &lines);
    bool is_found = false;
    for (size_t cursor = 0;
         result == 0 && !is_found && lines_next(&lines, segment, &cursor, record);)
        is_found = record->address.offset == address.offset;
    if (is_found)
        record->name = memcpy(name, record->name, record->name_length);
    buffer_free(&lines);
    return result < 0 || is_found ? result : -EBADMSG;
}

int lines_load(struct log *log, struct segment *segment, struct buffer *lines, bool *lost)
{
    *lost = false;
    int result = lines_read_checkpoint(log, segment, lines);
    if (result == 0 || result == -ENOMEM)
        return result;
    if (result == -EBADMSG) {
        segment->lost_checkpoint |= segment->checkpoint_bytes > 0;
        segment->checkpoint_bytes = 0;
        echo_rely(log, segment);
    }

    struct scan scan;
    result = scan_read(log, segment, div_up_u32(segment->end, PAGE_DATA_BYTES), &scan);
    if (result == 0)
        result = scan_records(log, &scan, segment->end);
    *lost = scan.lost || scan.cut_short;
    buffer_free(lines);
    *lines = scan.lines;
    scan.lines = (struct buffer){0};
    scan_free(&scan);
    return result;
}
