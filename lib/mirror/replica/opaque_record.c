#include "mirror/replica/opaque_record.h"

#include "base/arith.h"
#include "store/format/value.h"
#include "store/store.h"

#include <errno.h>

void opaque_record_describe(struct opaque_record *stored, const struct log_record *record)
{
    stored->lsn = record->lsn;
    stored->address = record->address;
    stored->mask = record->mask;
    stored->value_length = record->value_length & ((1U << OPAQUE_VALUE_BITS) - 1);
    stored->payload_length = record->payload_length & ((1U << OPAQUE_PAYLOAD_BITS) - 1);
    stored->name_length = record->name_length & ((1U << OPAQUE_NAME_BITS) - 1);
    stored->flags = record->flags;
}

uint32_t opaque_record_cost(const struct opaque_record *stored, uint32_t blocks)
{
    uint32_t length = value_length_of(stored->mask, stored->value_length, blocks);
    return blocks != 0 ? record_cost(stored->name_length, min_u32(stored->payload_length, length))
                       : 0;
}

bool opaque_record_is_held_at(const struct opaque_record *stored, struct log_address address)
{
    return (stored->live | stored->listed) != 0 && stored->address.segment == address.segment &&
           stored->address.offset == address.offset;
}

bool opaque_record_has_data(const struct opaque_record *stored)
{
    return stored->live != 0 && (stored->flags & KIND_MASK) != KIND_LOST;
}

bool opaque_record_is_partly_dead(const struct opaque_record *stored)
{
    return value_length_of(stored->mask, stored->value_length, stored->live | stored->listed) <
           stored->value_length;
}

int opaque_record_read(const struct opaque_record *stored, const struct log *log, uint8_t *scratch,
                       struct log_record *record)
{
    record->flags = stored->flags;
    record->mask = stored->mask;
    record->value_length = stored->value_length;
    record->payload_length = stored->payload_length;
    record->payload = scratch;
    return log_read(log, stored->address, record_payload_offset(stored->name_length), scratch,
                    stored->payload_length);
}

int opaque_record_salvage(const struct opaque_record *stored, const struct log *log,
                          uint8_t *scratch, uint32_t blocks, struct log_record *record)
{
    record->flags = stored->flags;
    record->mask = record->value_length = record->payload_length = 0;
    record->payload = scratch;
    for (uint32_t rest = stored->flags & FLAG_COMPRESSED ? 0 : blocks; rest != 0;
         rest &= rest - 1) {
        uint32_t block = bit_run(lowest_bit(rest), 1);
        uint32_t from = count_bits(stored->mask & (block - 1)) * STORE_BLOCK_BYTES;
        uint32_t length = value_length_of(stored->mask, stored->value_length, block);
        int result = length == 0 ? 0
                                 : log_read(log, stored->address,
                                            record_payload_offset(stored->name_length) + from,
                                            scratch + record->value_length, length);
        if (result == -EBADMSG)
            continue;
        if (result < 0)
            return result;
        record->mask |= block;
        record->payload_length = record->value_length += length;
    }
    return 0;
}

int opaque_record_move(const struct opaque_record *stored, struct log *log, uint8_t *scratch,
                       struct log_record *record)
{
    uint32_t held = stored->live | stored->listed;
    int result = opaque_record_read(stored, log, scratch, record);
    bool saves_space = opaque_record_cost(stored, held) < opaque_record_cost(stored, stored->mask);
    if (result == 0 &&
        (saves_space || (log_is_wiping(log) && opaque_record_is_partly_dead(stored)))) {
        if (!value_pick(record, held, scratch + log_payload_max(log)))
            result = -EBADMSG;
        else if (!saves_space)
            value_compress(record, scratch);
    }
    if (result == -EBADMSG &&
        (result = opaque_record_salvage(stored, log, scratch, held, record)) == 0 &&
        record->mask != held)
        *record = value_lost(record, held);
    return result < 0 ? result : log_append_moved(log, record);
}
