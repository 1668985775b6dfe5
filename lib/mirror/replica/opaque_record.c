#include "mirror/replica/opaque_record.h"

#include "store/store.h"
#include "store/value.h"

#include <errno.h>

void copy_describe(struct copy *copy, const struct log_record *record)
{
    copy->lsn = record->lsn;
    copy->address = record->address;
    copy->mask = record->mask;
    copy->value_length = record->value_length;
    copy->payload_length = record->payload_length;
    copy->name_length = record->name_length;
    copy->flags = record->flags;
}

uint32_t copy_cost(const struct copy *copy, uint32_t blocks)
{
    uint32_t length = value_length_of(copy->mask, copy->value_length, blocks);
    return blocks != 0 ? record_cost(copy->name_length, min_u32(copy->payload_length, length)) : 0;
}

bool copy_is_held_at(const struct copy *copy, struct log_address address)
{
    return (copy->live | copy->listed) != 0 && copy->address.segment == address.segment &&
           copy->address.offset == address.offset;
}

int copy_read(const struct copy *copy, const struct log *log, uint8_t *scratch,
              struct log_record *record)
{
    record->flags = copy->flags;
    record->mask = copy->mask;
    record->value_length = copy->value_length;
    record->payload_length = copy->payload_length;
    record->payload = scratch;
    return log_read(log, copy->address, record_payload_offset(copy->name_length), scratch,
                    copy->payload_length);
}

int copy_gather(const struct copy *copy, const struct log *log, uint8_t *scratch, uint32_t blocks,
                struct log_record *record)
{
    record->flags = copy->flags;
    record->mask = record->value_length = record->payload_length = 0;
    record->payload = scratch;
    for (uint32_t rest = copy->flags & FLAG_COMPRESSED ? 0 : blocks; rest != 0; rest &= rest - 1) {
        uint32_t block = bit_run(lowest_bit(rest), 1);
        uint32_t from = count_bits(copy->mask & (block - 1)) * STORE_BLOCK_BYTES;
        uint32_t length = value_length_of(copy->mask, copy->value_length, block);
        int result = length == 0 ? 0
                                 : log_read(log, copy->address,
                                            record_payload_offset(copy->name_length) + from,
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

int copy_move(const struct copy *copy, struct log *log, uint8_t *scratch, struct log_record *record)
{
    uint32_t held = copy->live | copy->listed;
    int result = copy_read(copy, log, scratch, record);
    if (result == 0 && copy_cost(copy, held) < copy_cost(copy, copy->mask) &&
        !value_pick(record, held, scratch + log_payload_max(log)))
        result = -EBADMSG;
    if (result == -EBADMSG && (result = copy_gather(copy, log, scratch, held, record)) == 0 &&
        record->mask != held)
        *record = value_lost(record, held);
    return result < 0 ? result : log_append_moved(log, record);
}
