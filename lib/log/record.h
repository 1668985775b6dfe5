/* A record, and its header as it is laid out on flash. */
#ifndef VOFS_LOG_RECORD_H
#define VOFS_LOG_RECORD_H

#include "base/bytes.h"

enum {
    RECORD_HEADER_BYTES = 44,
    RECORD_NAME_MAX = 512
};

enum {
    FRAME_MORE_FOLLOWS = 1,
    FRAME_CLOSES_GROUP = 2
};

/* Log sequence number: a record's place in history, which it keeps when the groomer moves it. */
typedef uint64_t lsn_t;

/* Where a record starts. */
struct log_address {
    uint32_t segment;
    uint32_t offset; /* counts only the data of pages, not their headers */
};

/* The log sets the first three members. The others belong to the client, and are stored as
 * given. */
struct log_record {
    struct log_address address;
    lsn_t lsn;
    bool closes_group;

    uint8_t flags;
    uint16_t name_length;
    uint32_t container;
    uint64_t owner;
    uint64_t stamp;
    uint32_t mask;
    uint32_t value_length;
    uint32_t payload_length;
    const uint8_t *name;
    const void *payload; /* NULL in records that come from the log: fetch it with log_read() */
};

/* Writes the record's header. Its first byte is never 0, because a 0 there marks padding. */
void record_encode(const struct log_record *record, uint8_t header[RECORD_HEADER_BYTES]);

/* Fills in the record from a header, except for the address and the pointers. Returns false if
 * the bytes are no valid header. */
static inline bool record_decode(const uint8_t header[RECORD_HEADER_BYTES],
                                 struct log_record *record)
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

/* Returns where the payload starts, counted from the start of the record. */
static inline uint32_t record_payload_offset(uint16_t name_length)
{
    return RECORD_HEADER_BYTES + (uint32_t)name_length;
}

/* Returns the length of the record on flash: its header, name and payload. */
static inline uint32_t record_bytes(const struct log_record *record)
{
    return record_payload_offset(record->name_length) + record->payload_length;
}

/* Returns the length of a record's summary entry in the checkpoint: its offset, header and name. */
static inline uint32_t record_summary_bytes(uint16_t name_length)
{
    return 4 + record_payload_offset(name_length);
}

/* Returns all the space that a record takes, including its summary entry. */
static inline uint32_t record_cost(uint16_t name_length, uint32_t payload_length)
{
    return record_payload_offset(name_length) + payload_length + record_summary_bytes(name_length);
}

#endif
