/* The store's side of the log's copying: above all, moving the live blocks out of a victim. */
#include "base/arith.h"
#include "store/internal.h"

#include <errno.h>
#include <stdlib.h>

static struct object *object_of(const struct store *store, const struct log_record *record)
{
    struct store_key key = record_key(record);
    return table_find(&store->table, record->container, &key);
}

static struct chain_entry *entry_of(const struct store *store, const struct log_record *record)
{
    struct object *object = object_of(store, record);
    struct chain_entry *entry = object ? object->chain : NULL;
    while (entry && (entry->address.segment != record->address.segment ||
                     entry->address.offset != record->address.offset))
        entry = entry->older;
    return entry;
}

/* Values that are put whole describe the others, which are of little use without them. */
bool record_is_vital(void *context, const struct log_record *record)
{
    const struct store *store = context;
    return record->mask == store->all_blocks && entry_of(store, record);
}

static int append(struct store *store, struct chain_entry *entry, struct log_record *copy)
{
    struct stamp *stamp = stamp_get(entry->version->container, copy->stamp);
    int result = stamp ? log_append_moved(store->log, copy) : -ENOMEM;
    if (result < 0)
        return result;
    count_written(stamp, entry_object(entry), copy);
    store->crowding.moved_bytes += record_cost(copy->name_length, copy->payload_length);
    return 0;
}

int entry_gather(const struct chain_entry *entry, uint32_t blocks, entry_reader *read,
                 uint8_t *payload, struct log_record *copy)
{
    copy->flags &= (uint8_t)~FLAG_COMPRESSED;
    copy->mask = 0;
    copy->value_length = 0;
    for (uint32_t rest = blocks; rest != 0; rest &= rest - 1) {
        uint32_t block = lowest_bit(rest);
        uint32_t from = count_bits(entry->mask & bit_run(0, block)) * STORE_BLOCK_BYTES;
        uint32_t to = count_bits(copy->mask) * STORE_BLOCK_BYTES;
        int result = read(entry, from, payload + to, STORE_BLOCK_BYTES);
        if (result == -EBADMSG)
            continue;
        if (result < 0)
            return result;
        copy->mask |= bit_run(block, 1);
        if (from < entry->value_length)
            copy->value_length = to + min_u32(STORE_BLOCK_BYTES, entry->value_length - from);
    }
    copy->payload_length = copy->value_length;
    return 0;
}

/* Gives the damaged blocks an entry of their own, so that they go on reading as an error. */
static int mark_lost(struct store *store, struct chain_entry *entry,
                     const struct log_record *record, uint32_t mask)
{
    struct log_record stand_in = value_lost(record, mask);
    struct chain_entry *lost = entry_new(store);
    int result = lost ? append(store, entry, &stand_in) : -ENOMEM;
    if (result < 0) {
        entry_free(store, lost);
        return result;
    }
    entry_insert(lost, entry_link(entry), entry_object(entry), entry->version, &stand_in, mask);
    entry_cede(&lost->older, mask);
    object_weigh(entry_object(lost));
    return 0;
}

/* What was lost takes no space, so the groomer has not counted on it. */
static bool recall(struct store *store, const struct chain_entry *entry, uint8_t *payload,
                   struct log_record *copy)
{
    if (!store->tap || entry_kind(entry) != KIND_LOST)
        return false;
    struct store_status status = store_status(store, false);
    int length = status.used_bytes + status.history_bytes + store_value_max(store) <=
                             status.capacity_bytes &&
                         log_is_above_reserve(store->log)
                     ? store->tap->fetch(store->tap->context, entry->lsn, entry->live, payload)
                     : -ENOSPC;
    if (length < 0)
        return false;
    copy->flags = (uint8_t)((copy->flags & FLAG_PRIVATE) | KIND_VALUE);
    copy->mask = entry->live;
    copy->value_length = copy->payload_length = (uint32_t)length;
    return true;
}

static int move_entry(struct store *store, struct chain_entry *entry,
                      const struct log_record *record, uint8_t *payload)
{
    struct log_record copy = *record;
    copy.payload = payload;
    int result = -EBADMSG;
    if (recall(store, entry, payload, &copy))
        result = 0;
    else if (entry->payload_length <= entry_live_length(entry))
        result = log_read(store->log, record->address, record_payload_offset(record->name_length),
                          payload, record->payload_length);
    if (result == -EBADMSG) {
        result = entry_gather(entry, entry->live, entry_read, payload, &copy);
        uint32_t damaged = entry->live & ~copy.mask;
        if (result == 0 && damaged != 0)
            result = mark_lost(store, entry, record, damaged);
        if (copy.mask == 0)
            return result;
    }
    /* Or else it could take more room than the groomer has counted on. */
    if (result == 0 && !(copy.flags & FLAG_COMPRESSED) && store_compresses(store) &&
        copy.payload_length > entry->payload_length)
        value_compress(&copy, payload + store_value_max(store));
    if (result == 0)
        result = append(store, entry, &copy);
    if (result == 0)
        entry_repoint(entry, &copy);
    return result;
}

int move_record(void *context, const struct log_record *record)
{
    struct store *store = context;
    if (is_of_ledger(record))
        return ledger_move(&store->ledger, store->log, record);
    struct object *object = object_of(store, record);
    if (object)
        object_tidy(store, object);
    struct chain_entry *entry = entry_of(store, record);
    if (!entry)
        return 0;
    uint8_t *payload = malloc((size_t)2 * store_value_max(store));
    if (!payload)
        return -ENOMEM;
    int result = move_entry(store, entry, record, payload);
    free(payload);
    return result;
}
