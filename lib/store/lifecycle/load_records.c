/* The first pass of loading: the log's replay. Records come in any order, and the facts are not
 * known yet, so each stamp gets a version of its own. */
#include "base/arith.h"
#include "log/log.h"
#include "store/format/value.h"
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/lifecycle/lifecycle.h"
#include "store/operations/operations.h"
#include "store/parts.h"
#include "store/replication/replication.h"
#include "store/replication/replication_state.h"
#include "store/versions/versions.h"

#include <errno.h>

enum {
    FILE_SUMMARY_BYTES = 256,     /* about what one small file adds to the checkpoints */
    EXPECTED_FILES_MAX = 1 << 22, /* a bound, as a damaged image can claim any size */
};

struct container *load_get_container(struct store *store, uint32_t id)
{
    return store->containers[id] ? store->containers[id] : container_new(store, id);
}

static struct chain_entry **place_in_chain(struct object *object, version_t rank)
{
    struct chain_entry **link = &object->chain;
    while (*link && (*link)->version->rank > rank)
        link = &(*link)->older;
    return link;
}

struct stamp *load_get_stamp(struct container *container, version_t number)
{
    struct stamp *stamp = stamp_get(container, number);
    if (!stamp || stamp->loading)
        return stamp;
    stamp->loading = version_new(container);
    if (!stamp->loading)
        return NULL;
    stamp->loading->rank = number;
    version_set_parent(stamp->loading, container->tree.root);
    return stamp;
}

/* Adds the record to the entries that its stamp already has for the object. If two records have the
 * same block, the one with the higher LSN keeps it. */
static int load_entry(struct store *store, struct object *object, struct version *version,
                      const struct log_record *record)
{
    uint32_t live = record->mask;
    struct chain_entry *spare = NULL;
    struct chain_entry **link = place_in_chain(object, record->stamp);
    for (struct chain_entry *entry; (entry = *link) && entry->version == version;) {
        if (entry->lsn >= record->lsn)
            live &= ~entry->live;
        else
            entry->live &= ~record->mask;
        if (entry->live != 0) {
            link = &entry->older;
            continue;
        }
        *link = entry->older;
        if (spare)
            chain_entry_free(store, spare);
        spare = entry;
    }
    if (live == 0) {
        chain_entry_free(store, spare);
        return 0;
    }
    struct chain_entry *entry = spare ? spare : chain_entry_new(store);
    if (!entry)
        return -ENOMEM;
    chain_entry_place(entry, link, object, version, record, live);
    return 0;
}

int load_record(void *context, const struct log_record *record)
{
    struct store *store = context;
    if (is_replication_record(record))
        return replication_state_replay(&store->replication.state, record);
    if (record_is_void(store, record)) {
        store->replication.voids_loaded++;
        return 0;
    }
    if (!record_is_sound(record, store->all_blocks))
        return -EBADMSG;
    store->lifecycle.blocks_loaded |= record->mask;
    struct container *container = load_get_container(store, record->container);
    struct stamp *stamp = container ? load_get_stamp(container, record->stamp) : NULL;
    struct store_key key = record_key(record);
    struct object *object = stamp ? table_get(&store->index.table, record->container, &key) : NULL;
    if (!object)
        return -ENOMEM;
    record_count_written(stamp, object, record);
    if (record->owner < VERSION_MAX / 2)
        container->next_owner = max_u64(container->next_owner, record->owner + 1);
    return load_entry(store, object, stamp->loading, record);
}

/* The names of a large directory come in no order, and without this each lookup would wait for
 * memory in its turn. */
void load_prefetch(void *context, const struct log_record *records, size_t count)
{
    struct store *store = context;
    struct family_descent descents[LOG_PREFETCH_MAX];
    size_t begun = 0;
    for (size_t i = 0; i < count; i++) {
        struct store_key key = record_key(&records[i]);
        struct object *head =
            key.name_length > 0 ? table_recent(&store->index.table, records[i].container, key.owner)
                                : NULL;
        begun += head && family_begin_descent(&store->index.table, head, &key, &descents[begun]);
    }
    family_prefetch(&store->index.table, descents, begun);
}

int load_records(struct store *store)
{
    struct pool *pools[] = {&store->index.entries, &store->index.table.objects,
                            &store->index.table.trees};
    hash_reserve(
        &store->index.table.heads,
        min_u64(log_checkpoint_bytes(store->log) / FILE_SUMMARY_BYTES, EXPECTED_FILES_MAX));
    for (size_t i = 0; i < COUNT_OF(pools); i++)
        pool_set_prefault(pools[i], true);
    int result = log_replay(store->log);
    for (size_t i = 0; i < COUNT_OF(pools); i++)
        pool_set_prefault(pools[i], false);
    return result;
}
