/* What the store puts in a record of the log. The payload is the blocks of the record's mask, side
 * by side, and perhaps compressed. Nothing here has state or needs a lock. */
#ifndef VOFS_STORE_FORMAT_VALUE_H
#define VOFS_STORE_FORMAT_VALUE_H

#include "log/record.h"
#include "store/public/types.h"

enum {
    FIRST_VERSION = 1,
    FIRST_OWNER = 2, /* the first that store_new_owner() gives out */
};

/* Every version number is below this. */
#define VERSION_MAX (UINT64_C(1) << 62)

/* A record's flags. */
enum {
    KIND_VALUE = 0,
    KIND_TOMBSTONE = 1,
    KIND_LOST = 2, /* stands for blocks that were found damaged, so that reading them fails */
    KIND_MASK = 3,
    FLAG_COMPRESSED = 1 << 4,
    FLAG_PRIVATE = 1 << 5, /* written in a transaction */
    FLAGS_KNOWN = KIND_MASK | FLAG_COMPRESSED | FLAG_PRIVATE,
};

enum {
    COMPRESS_FROM_BYTES = 1024 /* a shorter value is never compressed */
};

/* The key of the record's object. It points into the record's name. */
static inline struct store_key record_key(const struct log_record *record)
{
    return (struct store_key){record->owner, record->name, record->name_length};
}

/* Whether a store whose values have at most `all_blocks` could have written the record's header. */
bool record_is_sound(const struct log_record *record, uint32_t all_blocks);

/* For a value of `length` bytes in the blocks of `mask`, the length of the part in `blocks`. */
uint32_t value_length_of(uint32_t mask, uint32_t length, uint32_t blocks);

/* Compresses an uncompressed record's payload into `out`, and points the record there. Returns the
 * bytes used. If that would not save an eighth, it returns 0 and leaves the record as it is. */
uint32_t value_compress(struct log_record *record, uint8_t *out);
/* Cuts the record down to `blocks`, uncompressed, with its payload in `out`. `out` must have room
 * for the whole value. Returns false if the payload cannot be decompressed. */
bool value_pick(struct log_record *record, uint32_t blocks, uint8_t *out);
/* Returns a record of KIND_LOST that stands for these blocks of `record`. */
struct log_record value_lost(const struct log_record *record, uint32_t blocks);

#endif
