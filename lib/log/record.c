#include "log/record.h"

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
