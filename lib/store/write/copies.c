/* The changes of batch_copy(), whose bytes may be too many to hold in memory.
 *
 * The log must know the length of every record before it takes a group, so each source is read once
 * for that. The same read finds damage while the batch can still fail cleanly. A payload that was
 * not kept is read again just before it is appended. The index changes only after the whole group,
 * so both reads see the state before the batch. */
#include "base/arith.h"
#include "log/log.h"
#include "store/format/value.h"
#include "store/parts.h"
#include "store/public/change_feed.h"
#include "store/public/lifecycle.h"
#include "store/public/read.h"
#include "store/write/change.h"
#include "store/write/write.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define KEPT_BYTES_MAX (2 * MIB)

/* Reads the blocks of `mask` side by side, one run of adjacent blocks at a time. */
static int read_side_by_side(const struct view *view, const struct store_key *key, uint32_t mask,
                             uint8_t *bytes)
{
    int result = (store_blocks(view, key) & mask) == mask ? 0 : -EINVAL;
    while (mask != 0 && result == 0) {
        uint32_t first = lowest_bit(mask);
        uint32_t count = (uint32_t)__builtin_ctzll(~((uint64_t)mask >> first));
        result = store_read(view, key, first * STORE_BLOCK_BYTES, bytes, count * STORE_BLOCK_BYTES);
        bytes += (size_t)count * STORE_BLOCK_BYTES;
        mask &= ~bit_run(first, count);
    }
    return result;
}

/* Gives the record the payload of its copy, in `scratch`. */
static int read_copy(const struct store *store, const struct change *change, uint8_t *scratch,
                     struct log_record *record)
{
    struct store_key key = {change->from_owner, record->name, record->name_length};
    int result = read_side_by_side(change->from, &key, change->mask, scratch);
    if (result < 0)
        return result;
    uint32_t length = count_bits(change->mask) * STORE_BLOCK_BYTES;
    while (length > 0 && scratch[length - 1] == 0)
        length--;
    record->flags &= (uint8_t)~FLAG_COMPRESSED;
    record->payload = scratch;
    record->payload_length = record->value_length = length;
    if (store_compresses(store))
        value_compress(record, scratch + store_value_max(store));
    return 0;
}

int copies_encode(struct store *store, const struct batch *batch, struct pending_group *group)
{
    const struct change *changes = batch->changes.data;
    uint64_t room = 0;
    for (size_t i = 0; i < group->count; i++)
        room += changes[i].from ? (uint64_t)count_bits(changes[i].mask) * STORE_BLOCK_BYTES : 0;
    if (room == 0)
        return 0;
    room = min_u64(room, KEPT_BYTES_MAX);
    uint8_t *end = group->copied = malloc(room);
    group->scratch = malloc((size_t)2 * store_value_max(store));
    if (!group->copied || !group->scratch)
        return -ENOMEM;
    for (size_t i = 0; i < group->count; i++) {
        struct log_record *record = &group->records[i];
        if (!changes[i].from)
            continue;
        int result = read_copy(store, &changes[i], group->scratch, record);
        if (result < 0)
            return result;
        if (record->payload_length <= room) {
            record->payload = memcpy(end, record->payload, record->payload_length);
            end += record->payload_length;
            room -= record->payload_length;
        } else {
            record->payload = NULL;
            group->is_in_parts = true;
        }
    }
    /* A second read that fails makes the log read-only, which must cost no earlier write. */
    return !group->is_in_parts ? 0 : store_is_read_only(store) ? -EROFS : log_sync(store->log);
}

/* Reads a payload again. It must be as long as the first time, since room was made for that. */
static int read_again(const struct store *store, const struct change *change, uint8_t *scratch,
                      struct log_record *record)
{
    uint32_t length = record->payload_length;
    int result = read_copy(store, change, scratch, record);
    return result == 0 && record->payload_length != length ? -EBADMSG : result;
}

int copies_append(struct store *store, const struct batch *batch, struct pending_group *group)
{
    const struct store_change_feed *feed = store->replication.feed;
    const struct change *changes = batch->changes.data;
    int result = 0;
    for (size_t i = 0; i < group->count && result == 0; i++) {
        struct log_record *record = &group->records[i];
        if (!record->payload)
            result = read_again(store, &changes[i], group->scratch, record);
        result = result < 0 ? log_abandon_group(store->log, result)
                            : log_append_member(store->log, group->records, group->count, i);
        if (result == 0 && feed)
            feed->group(feed->context, record, 1);
    }
    if (result < 0 && feed && feed->abandon_group)
        feed->abandon_group(feed->context);
    return result;
}
