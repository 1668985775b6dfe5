#include "log/record.h"

#include "base/bytes.h"

enum {
    FRAME_MORE_FOLLOWS = 1,
    FRAME_CLOSES_GROUP = 2
};

void record_encode(const struct log_record *record, uint8_t header[RECORD_HEADER_BYTES])
{
    uint8_t *at = header;
    put_u8(&at, record->closes_group ? FRAME_CLOSES_GROUP : FRAME_MORE_FOLLOWS);
    put_u8(&at, record->flags);
    put_u16(&at, record->name_length);
    put_u32(&at, record->container);
    put_u64(&at, record->owner);
    put_u64(&at, record->stamp);
    put_u64(&at, record->lsn);
    put_u32(&at, record->mask);
    put_u32(&at, record->value_length);
    put_u32(&at, record->payload_length);
}

bool record_decode(const uint8_t header[RECORD_HEADER_BYTES], struct log_record *record)
{
    const uint8_t *at = header;
    uint8_t frame = get_u8(&at);
    record->closes_group = frame == FRAME_CLOSES_GROUP;
    record->flags = get_u8(&at);
    record->name_length = get_u16(&at);
    record->container = get_u32(&at);
    record->owner = get_u64(&at);
    record->stamp = get_u64(&at);
    record->lsn = get_u64(&at);
    record->mask = get_u32(&at);
    record->value_length = get_u32(&at);
    record->payload_length = get_u32(&at);
    return (frame == FRAME_MORE_FOLLOWS || frame == FRAME_CLOSES_GROUP) &&
           record->name_length <= RECORD_NAME_MAX && record->lsn <= INT64_MAX &&
           record->payload_length <= INT32_MAX;
}
