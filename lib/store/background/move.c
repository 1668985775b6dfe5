/* The store's side of grooming: moving the live blocks out of a segment that is being emptied. */
#include "log/log.h"
#include "store/background/background.h"
#include "store/format/value.h"
#include "store/history/history.h"
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/parts.h"
#include "store/public/change_feed.h"
#include "store/public/lifecycle.h"
#include "store/public/status.h"
#include "store/read/read.h"
#include "store/replication/replication_state.h"
#include "store/space/space.h"
#include "store/versions/versions.h"

#include <errno.h>
#include <stdlib.h>

static struct object *object_of(const struct store *store, const struct log_record *record)
{
    struct store_key key = record_key(record);
    return table_find(&store->index.table, record->container, &key);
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

/* Whole values, such as inodes, describe the other objects, which are of little use without
 * them. */
bool record_is_metadata(void *context, const struct log_record *record)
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
    record_count_written(stamp, chain_entry_object(entry), copy);
    retention_on_move(store, record_cost(copy->name_length, copy->payload_length));
    return 0;
}

/* Gives the damaged blocks an entry of their own, so that they go on reading as an error. */
static int mark_lost(struct store *store, struct chain_entry *entry,
                     const struct log_record *record, uint32_t mask)
{
    struct log_record stand_in = value_lost(record, mask);
    struct chain_entry *lost = chain_entry_new(store);
    int result = lost ? append(store, entry, &stand_in) : -ENOMEM;
    if (result < 0) {
        chain_entry_free(store, lost);
        return result;
    }
    chain_entry_insert(lost, chain_entry_link(entry), chain_entry_object(entry), entry->version,
                       &stand_in, mask);
    chain_entry_remove_blocks(&lost->older, mask);
    accounting_update_object(chain_entry_object(lost));
    return 0;
}

/* Tries to fetch blocks that are marked as lost from the mirror, and returns whether it did. Lost
 * blocks take no space, so the groomer has not allowed for them, and there must be room to
 * spare. */
static bool refetch_lost(struct store *store, const struct chain_entry *entry, uint8_t *payload,
                         struct log_record *copy)
{
    if (!store->replication.feed || chain_entry_kind(entry) != KIND_LOST)
        return false;
    struct store_status status = store_status(store, false);
    int length = status.used_bytes + status.history_bytes + store_value_max(store) <=
                             status.capacity_bytes &&
                         log_is_above_reserve(store->log)
                     ? store->replication.feed->fetch(store->replication.feed->context, entry->lsn,
                                                      entry->live, payload)
                     : -ENOSPC;
    if (length < 0)
        return false;
    copy->flags = (uint8_t)((copy->flags & FLAG_PRIVATE) | KIND_VALUE);
    copy->mask = entry->live;
    copy->value_length = copy->payload_length = (uint32_t)length;
    return true;
}

/* A compressed record may be smaller with its dead blocks than it would be without them. */
static bool can_move_whole(const struct store *store, const struct chain_entry *entry)
{
    return (log_is_wiping(store->log) ? entry->value_length : entry->payload_length) <=
           chain_entry_live_length(entry);
}

static int move_entry(struct store *store, struct chain_entry *entry,
                      const struct log_record *record, uint8_t *payload)
{
    struct log_record copy = *record;
    copy.payload = payload;
    int result = -EBADMSG;
    if (refetch_lost(store, entry, payload, &copy))
        result = 0;
    else if (can_move_whole(store, entry))
        result = log_read(store->log, record->address, record_payload_offset(record->name_length),
                          payload, record->payload_length);
    if (result == -EBADMSG) {
        result = chain_entry_gather(entry, entry->live, chain_entry_read, payload, &copy);
        uint32_t damaged = entry->live & ~copy.mask;
        if (result == 0 && damaged != 0)
            result = mark_lost(store, entry, record, damaged);
        if (copy.mask == 0)
            return result;
    }
    /* Compress the copy again if it has grown, or it could take more room than the groomer has
     * allowed for. */
    if (result == 0 && !(copy.flags & FLAG_COMPRESSED) && store_compresses(store) &&
        copy.payload_length > entry->payload_length)
        value_compress(&copy, payload + store_value_max(store));
    if (result == 0)
        result = append(store, entry, &copy);
    if (result == 0)
        chain_entry_repoint(entry, &copy);
    return result;
}

int move_record(void *context, const struct log_record *record)
{
    struct store *store = context;
    if (is_replication_record(record))
        return replication_state_move(&store->replication.state, store->log, record);
    struct object *object = object_of(store, record);
    if (object)
        object_prune(store, object);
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
