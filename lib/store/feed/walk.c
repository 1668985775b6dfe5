/* The walk over all live records, with which a mirror catches up. */
#include "log/log.h"
#include "store/format/value.h"
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/parts.h"
#include "store/public/change_feed.h"
#include "store/public/lifecycle.h"
#include "store/read/read.h"
#include "store/space/space.h"

#include <errno.h>
#include <stdlib.h>

enum {
    STEP_OBJECTS = 1024,
    STEP_BYTES = 256 * 1024,
};

void store_collect_step(struct store *store)
{
    store_lock_write(store);
    collect_step(store);
    store_unlock_write(store);
}

struct walker {
    const struct store *store;
    struct store_walk *walk;
    uint8_t *scratch; /* twice as long as the longest value */
    uint64_t bytes;
};

/* Reads the header of the entry's record, since only the record knows its stamp. */
static int read_header(const struct store *store, const struct chain_entry *entry,
                       struct log_record *record)
{
    uint8_t header[RECORD_HEADER_BYTES];
    int result = log_read(store->log, entry->address, 0, header, sizeof header);
    if (result == 0 && !record_decode(header, record))
        return -EBADMSG;
    record->name = chain_entry_object(entry)->name;
    record->closes_group = true;
    return result;
}

/* Hands exactly these blocks of the entry to the walk. Records do not come in the order of their
 * LSNs, so none may bring along blocks that have died. */
static int hand_over(struct walker *walker, const struct chain_entry *entry, uint32_t blocks)
{
    const struct store *store = walker->store;
    struct log_record record = {0};
    int result = read_header(store, entry, &record);
    if (result < 0)
        return result;
    record.payload = walker->scratch;
    record.mask = blocks;
    walker->bytes += record_bytes(&record);
    if (chain_entry_kind(entry) != KIND_VALUE ||
        (blocks == entry->mask &&
         log_read(store->log, entry->address, record_payload_offset(record.name_length),
                  walker->scratch, record.payload_length) == 0))
        return walker->walk->take(walker->walk->context, &record);
    result = chain_entry_gather(entry, blocks, chain_entry_read_local, walker->scratch, &record);
    if (result == 0 && store_compresses(store))
        value_compress(&record, walker->scratch + store_value_max(store));
    if (result == 0 && record.mask != 0)
        result = walker->walk->take(walker->walk->context, &record);
    struct log_record lost = value_lost(&record, blocks & ~record.mask);
    return result < 0 || lost.mask == 0 ? result : walker->walk->take(walker->walk->context, &lost);
}

static int walk_object(struct walker *walker, const struct object *object)
{
    int result = 0;
    for (const struct chain_entry *entry = object->chain; entry && result == 0;
         entry = entry->older) {
        uint32_t blocks = walker->walk->wants(walker->walk->context, entry->lsn, entry->live,
                                              chain_entry_kind(entry) == KIND_LOST);
        result = blocks != 0 ? hand_over(walker, entry, blocks) : 0;
    }
    return result;
}

/* The dead list must be empty: in the middle of a merge, two live entries with one stamp can have
 * the same block. */
int store_walk_step(const struct store *store, struct store_walk *walk)
{
    if (!LIST_EMPTY(&store->versions.dead_list))
        return -EAGAIN;
    struct walker walker = {store, walk, malloc((size_t)2 * store_value_max(store)), 0};
    int result = walker.scratch ? 1 : -ENOMEM;
    for (int i = 0; i < STEP_OBJECTS && result > 0 && walker.bytes < STEP_BYTES; i++) {
        const struct object *object = table_next(&store->index.table, &walk->cursor);
        int walked = object ? walk_object(&walker, object) : 0;
        result = walked < 0 ? walked : object != NULL;
    }
    free(walker.scratch);
    return result;
}
