/* What the store puts in a record: the blocks of a mask side by side, perhaps compressed. */
#ifndef VOFS_STORE_FORMAT_VALUE_H
#define VOFS_STORE_FORMAT_VALUE_H

#include "log/record.h"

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
    COMPRESS_FROM_BYTES = 1024
};

bool record_is_sound(const struct log_record *record, uint32_t all_blocks);

/* The length of a value, if it had only these of its blocks. */
uint32_t value_length_of(uint32_t mask, uint32_t length, uint32_t blocks);

/* Points a plain record at its compressed form in `out`, if that saves an eighth. Returns how many
 * bytes of `out` it takes. */
uint32_t value_compress(struct log_record *record, uint8_t *out);
/* Points a record at a plain value of just these of its blocks, in `out`, which must have room for
 * all. Returns false if the payload is no LZ4. */
bool value_pick(struct log_record *record, uint32_t blocks, uint8_t *out);
/* What stands for blocks of the record that are lost. */
struct log_record value_lost(const struct log_record *record, uint32_t blocks);

#endif
