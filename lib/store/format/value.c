/* Checking, compressing and cutting the values in records. */
#include "store/format/value.h"

#include "base/arith.h"
#include "store/format/fact.h"

#include <lz4.h>
#include <string.h>

bool record_is_sound(const struct log_record *record, uint32_t all_blocks)
{
    uint32_t kind = record->flags & KIND_MASK;
    if ((record->flags & ~FLAGS_KNOWN) != 0 || kind > KIND_LOST ||
        record->container >= STORE_CONTAINERS_MAX || record->stamp < FIRST_VERSION ||
        record->stamp >= VERSION_MAX || record->mask == 0 || (record->mask & ~all_blocks))
        return false;
    if (record->container == FACTS_CONTAINER &&
        (record->stamp != FIRST_VERSION || (record->flags & FLAG_PRIVATE)))
        return false;
    uint32_t most = kind == KIND_VALUE ? count_bits(record->mask) * STORE_BLOCK_BYTES : 0;
    return record->value_length <= most &&
           (record->flags & FLAG_COMPRESSED ? record->payload_length < record->value_length
                                            : record->payload_length == record->value_length);
}

uint32_t value_length_of(uint32_t mask, uint32_t length, uint32_t blocks)
{
    if (blocks == mask)
        return length;
    uint32_t kept = 0;
    uint32_t from = 0;
    for (uint32_t rest = mask; rest != 0 && from < length; rest &= rest - 1) {
        if (blocks >> lowest_bit(rest) & 1)
            kept += min_u32(STORE_BLOCK_BYTES, length - from);
        from += STORE_BLOCK_BYTES;
    }
    return kept;
}

uint32_t value_compress(struct log_record *record, uint8_t *out)
{
    int plain = (int)record->value_length;
    int length = plain < COMPRESS_FROM_BYTES
                     ? 0
                     : LZ4_compress_default(record->payload, (char *)out, plain, plain - plain / 8);
    if (length <= 0)
        return 0;
    record->flags |= FLAG_COMPRESSED;
    record->payload = out;
    return record->payload_length = (uint32_t)length;
}

bool value_pick(struct log_record *record, uint32_t blocks, uint8_t *out)
{
    const uint8_t *plain = record->payload;
    int length = (int)record->value_length;
    if (record->flags & FLAG_COMPRESSED) {
        if (LZ4_decompress_safe(record->payload, (char *)out, (int)record->payload_length,
                                length) != length)
            return false;
        plain = out;
    }
    uint32_t kept = 0;
    uint32_t from = 0;
    for (uint32_t rest = record->mask; rest != 0 && from < record->value_length; rest &= rest - 1) {
        uint32_t piece = min_u32(STORE_BLOCK_BYTES, record->value_length - from);
        if (blocks >> lowest_bit(rest) & 1) {
            memmove(out + kept, plain + from, piece);
            kept += piece;
        }
        from += STORE_BLOCK_BYTES;
    }
    record->flags &= (uint8_t)~FLAG_COMPRESSED;
    record->mask = blocks;
    record->payload = out;
    record->payload_length = record->value_length = kept;
    return true;
}

struct log_record value_lost(const struct log_record *record, uint32_t blocks)
{
    struct log_record lost = *record;
    lost.flags = (uint8_t)((record->flags & FLAG_PRIVATE) | KIND_LOST);
    lost.mask = blocks;
    lost.value_length = 0;
    lost.payload_length = 0;
    return lost;
}
