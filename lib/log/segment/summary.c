#include "log/segment/summary.h"

#include "base/buffer.h"
#include "base/bytes.h"
#include "log/segment/table.h"
#include "log/state.h"

#include <errno.h>

void summary_encode_entry(const struct log_record *record, uint32_t marks, uint8_t *at)
{
    put_u32(&at, record->address.offset | marks);
    record_encode(record, at);
    at += RECORD_HEADER_BYTES;
    put_bytes(&at, record->name, record->name_length);
}

int summary_add(struct buffer *summary, const struct log_record *record)
{
    uint8_t *at = buffer_extend(summary, record_summary_bytes(record->name_length));
    if (!at)
        return -ENOMEM;
    summary_encode_entry(record, 0, at);
    return 0;
}

static inline bool decode(const struct buffer *summary, size_t *cursor, struct log_record *record)
{
    size_t left = summary->length - *cursor;
    if (left < record_summary_bytes(0))
        return false;
    const uint8_t *at = (const uint8_t *)summary->data + *cursor;
    record->address.offset = get_u32(&at);
    if (!record_decode(at, record) || left < record_summary_bytes(record->name_length))
        return false;
    record->name = at + RECORD_HEADER_BYTES;
    record->payload = NULL;
    *cursor += record_summary_bytes(record->name_length);
    return true;
}

bool summary_next(const struct buffer *summary, const struct segment *segment, size_t *cursor,
                  struct log_record *record)
{
    record->address.segment = segment->media.number;
    return decode(summary, cursor, record);
}

bool summary_is_valid(const struct log *log, const struct segment *segment,
                      const struct buffer *summary)
{
    size_t cursor = 0;
    uint64_t end = 0;
    struct log_record record;
    uint32_t payload_max = log_payload_max(log);
    while (decode(summary, &cursor, &record)) {
        if (record.address.offset < end || record.payload_length > payload_max)
            return false;
        end = (uint64_t)record.address.offset + record_bytes(&record);
    }
    return cursor == summary->length && end == segment->end;
}
