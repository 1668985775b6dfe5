#include "store/internal.h"

#include <stdlib.h>

enum {
    STEP_OBJECTS = 1024,
    STEP_BYTES = 256 * 1024,
};

void store_set_tap(struct store *store, const struct store_tap *tap)
{
    store_lock_write(store);
    store->tap = tap;
    store_unlock_write(store);
}

const struct identity *store_identity(const struct store *store)
{
    return &store->ledger.identity;
}

bool store_has_mirror(const struct store *store)
{
    struct identity identity = ledger_recall(&store->ledger, store->log);
    return identity.role == ROLE_ACTIVE && identity.session_count > 0;
}

lsn_t store_next_lsn(const struct store *store)
{
    return log_next_lsn(store->log);
}

lsn_t store_durable_lsn(const struct store *store)
{
    return log_durable_lsn(store->log);
}

bool store_is_encrypted(const struct store *store)
{
    return flash_binding(store->flash).keys != NULL;
}

void store_collect_step(struct store *store)
{
    store_lock_write(store);
    collect_step(store);
    store_unlock_write(store);
}

struct walker {
    const struct store *store;
    struct store_walk *walk;
    uint8_t *scratch; /* twice the longest value */
    uint64_t bytes;
};

/* Only the record knows its stamp. */
static int read_header(const struct store *store, const struct chain_entry *entry,
                       struct log_record *record)
{
    uint8_t header[RECORD_HEADER_BYTES];
    int result = log_read(store->log, entry->address, 0, header, sizeof header);
    if (result == 0 && !record_decode(header, record))
        return -EBADMSG;
    record->name = entry_object(entry)->name;
    record->closes_group = true;
    return result;
}

/* Records do not come in the order of their LSNs, so none may bring blocks that have died. */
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
    if (entry_kind(entry) != KIND_VALUE ||
        (blocks == entry->mask &&
         log_read(store->log, entry->address, record_payload_offset(record.name_length),
                  walker->scratch, record.payload_length) == 0))
        return walker->walk->take(walker->walk->context, &record);
    result = entry_gather(entry, blocks, entry_read_stored, walker->scratch, &record);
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
                                              entry_kind(entry) == KIND_LOST);
        result = blocks != 0 ? hand_over(walker, entry, blocks) : 0;
    }
    return result;
}

/* In the middle of a merge, two live entries of one stamp can have the same block. */
int store_walk_step(const struct store *store, struct store_walk *walk)
{
    if (!LIST_EMPTY(&store->dead_list))
        return -EAGAIN;
    struct walker walker = {store, walk, malloc((size_t)2 * store_value_max(store)), 0};
    int result = walker.scratch ? 1 : -ENOMEM;
    for (int i = 0; i < STEP_OBJECTS && result > 0 && walker.bytes < STEP_BYTES; i++) {
        const struct object *object = table_next(&store->table, &walk->cursor);
        int walked = object ? walk_object(&walker, object) : 0;
        result = walked < 0 ? walked : object != NULL;
    }
    free(walker.scratch);
    return result;
}

static int recall_lost(void *context, struct object *object)
{
    for (const struct chain_entry *entry = object->chain; entry; entry = entry->older)
        if (entry_kind(entry) == KIND_LOST)
            log_have_groomed(context, entry->address);
    return 0;
}

void store_recall_lost(struct store *store)
{
    table_walk(&store->table, recall_lost, store->log);
    worker_alert(store);
}

int store_add_features(struct store *store, uint64_t features)
{
    const struct store_tap *tap = store->tap;
    int result = tap && tap->allow_features ? tap->allow_features(tap->context, features) : 0;
    return result < 0 ? result : log_add_features(store->log, features);
}

uint64_t store_features(const struct store *store)
{
    return flash_superblock(store->flash)->features;
}

struct tally {
    lsn_t since;
    uint64_t changes;
};

/* The others follow from records that are counted, or the store makes them by itself. A view
 * without a name does not outlast a mount. */
static bool is_users_fact(const struct object *object)
{
    struct fact fact;
    return object->owner < STORE_CONTAINERS_MAX &&
           fact_decode(object->name, object->name_length, &fact) &&
           (fact.type == FACT_TRACE || fact.type == FACT_SHELVED ||
            ((fact.type == FACT_SNAPSHOT || fact.type == FACT_TRANSACTION) &&
             fact.name[0] != '\0'));
}

/* A tombstone of a user comes with a value or a trace, and the store writes others by itself. */
static int count_changes(void *context, struct object *object)
{
    struct tally *tally = context;
    for (const struct chain_entry *entry = object->chain; entry; entry = entry->older)
        tally->changes += entry->lsn >= tally->since && entry_kind(entry) != KIND_TOMBSTONE &&
                          (object->container != FACTS_CONTAINER || is_users_fact(object));
    return 0;
}

uint64_t store_changes_since(const struct store *store, lsn_t lsn)
{
    struct tally tally = {lsn, 0};
    table_walk(&store->table, count_changes, &tally);
    return tally.changes;
}
