/* Changing an object's chain of entries, and accounting for the space that they take. */
#include "base/arith.h"
#include "log/log.h"
#include "store/format/value.h"
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/parts.h"
#include "store/public/change_feed.h"
#include "store/versions/versions.h"

_Static_assert(sizeof(struct chain_entry) <= 64, "memory per file depends on it");

static uint32_t length_of(const struct chain_entry *entry, uint32_t blocks)
{
    return value_length_of(entry->mask, entry->value_length, blocks);
}

uint32_t chain_entry_live_length(const struct chain_entry *entry)
{
    return length_of(entry, entry->live);
}

static uint32_t cost_of(const struct chain_entry *entry, uint32_t blocks)
{
    uint32_t payload = min_u32(entry->payload_length, length_of(entry, blocks));
    return record_cost(entry->name_length, payload);
}

uint32_t chain_entry_cost(const struct chain_entry *entry)
{
    return cost_of(entry, entry->live);
}

/* Deleting an object that a snapshot holds frees nothing. It writes a tombstone, and a new copy of
 * the head of the family that loses a member. */
uint32_t delete_reserve(uint32_t kind, uint16_t name_length, uint32_t value_length)
{
    if (kind == KIND_TOMBSTONE)
        return 0;
    return record_cost(name_length, name_length == 0 ? value_length : 0);
}

uint32_t chain_entry_reserve(const struct chain_entry *entry)
{
    return delete_reserve(chain_entry_kind(entry), entry->name_length, entry->value_length);
}

uint32_t chain_entry_bytes(const struct chain_entry *entry, uint32_t blocks)
{
    return blocks != 0 ? cost_of(entry, blocks) + chain_entry_reserve(entry) : 0;
}

/* Adds the entry's hidden bytes to the totals of history, or with a sign of -1 subtracts them. */
static void count_hidden(const struct chain_entry *entry, int sign)
{
    if ((entry->live & entry->hidden) == 0)
        return;
    uint64_t bytes = (uint64_t)sign * (chain_entry_bytes(entry, entry->live) -
                                       chain_entry_bytes(entry, entry->live & ~entry->hidden));
    entry->version->history_bytes += bytes;
    entry->version->container->store->index.history_bytes += bytes;
}

void chain_entry_set_hidden(struct chain_entry *entry, uint32_t hidden)
{
    if (hidden == entry->hidden)
        return;
    count_hidden(entry, -1);
    entry->hidden = hidden;
    count_hidden(entry, 1);
}

static void join_version(struct chain_entry *entry)
{
    struct version *version = entry->version;
    const struct pool *pool = &version->container->store->index.entries;
    bool is_tombstone = chain_entry_kind(entry) == KIND_TOMBSTONE;
    struct chain_entry *before = is_tombstone ? NULL : pool_at(pool, version->last_tombstone);
    version->entry_count++;
    pool_list_add(pool, before ? &before->in_version.next : &version->entries, entry,
                  offsetof(struct chain_entry, in_version));
    if (before)
        entry->in_version.previous = version->last_tombstone;
    if (is_tombstone && version->last_tombstone == 0)
        version->last_tombstone = pool_ref_of(entry);
}

static void leave_version(struct chain_entry *entry)
{
    entry->version->entry_count--;
    if (pool_at(&entry->version->container->store->index.entries, entry->version->unaccounted) ==
        entry)
        entry->version->unaccounted = entry->in_version.next;
    if (pool_at(&entry->version->container->store->index.entries, entry->version->last_tombstone) ==
        entry)
        entry->version->last_tombstone = entry->in_version.previous;
    pool_list_remove(&entry->version->container->store->index.entries, &entry->version->entries,
                     entry, offsetof(struct chain_entry, in_version));
}

/* Adds the entry's bytes to every total. Any change to an entry lies between a refund() and a
 * charge(). */
static void charge(const struct chain_entry *entry)
{
    struct store *store = entry->version->container->store;
    uint32_t cost = chain_entry_cost(entry);
    uint32_t reserve = chain_entry_reserve(entry);
    count_hidden(entry, 1);
    log_hold(store->log, entry->address, cost);
    store->index.delete_reserve_bytes += reserve;
    entry->version->bytes += cost + reserve;
    if (chain_entry_kind(entry) == KIND_TOMBSTONE) {
        store->index.tombstone_bytes += cost;
        entry->version->tombstone_count++;
    }
}

static void refund(const struct chain_entry *entry)
{
    struct store *store = entry->version->container->store;
    uint32_t cost = chain_entry_cost(entry);
    uint32_t reserve = chain_entry_reserve(entry);
    count_hidden(entry, -1);
    log_release(store->log, entry->address, cost);
    store->index.delete_reserve_bytes -= reserve;
    entry->version->bytes -= cost + reserve;
    if (chain_entry_kind(entry) == KIND_TOMBSTONE) {
        store->index.tombstone_bytes -= cost;
        entry->version->tombstone_count--;
    }
}

static void describe(struct chain_entry *entry, const struct log_record *record, uint32_t live)
{
    entry->lsn = record->lsn;
    entry->address = record->address;
    entry->mask = record->mask;
    entry->live = live;
    entry->value_length = record->value_length & 0xFFFFF;
    entry->name_length = record->name_length & 0xFFFU;
    entry->payload_length = record->payload_length & 0xFFFFFF;
    entry->flags = record->flags;
}

struct chain_entry *chain_entry_new(struct store *store)
{
    return pool_take(&store->index.entries, sizeof(struct chain_entry));
}

void chain_entry_free(struct store *store, struct chain_entry *entry)
{
    pool_give(&store->index.entries, entry);
}

void chain_entry_place(struct chain_entry *entry, struct chain_entry **link, struct object *object,
                       struct version *version, const struct log_record *record, uint32_t live)
{
    entry->older = *link;
    entry->version = version;
    entry->object = pool_ref_of(object);
    entry->hidden = 0;
    *link = entry;
    describe(entry, record, live);
}

void chain_entry_register(struct chain_entry *entry)
{
    join_version(entry);
    charge(entry);
}

void chain_entry_insert(struct chain_entry *entry, struct chain_entry **link, struct object *object,
                        struct version *version, const struct log_record *record, uint32_t live)
{
    chain_entry_place(entry, link, object, version, record, live);
    chain_entry_register(entry);
}

void chain_entry_repoint(struct chain_entry *entry, const struct log_record *copy)
{
    refund(entry);
    describe(entry, copy, entry->live & copy->mask);
    charge(entry);
}

bool chain_entry_remove_blocks(struct chain_entry **link, uint32_t mask)
{
    struct chain_entry *entry = *link;
    if ((entry->live & mask) == 0)
        return false;
    refund(entry);
    entry->live &= ~mask;
    if (entry->live != 0) {
        charge(entry);
        return false;
    }
    *link = entry->older;
    leave_version(entry);
    chain_entry_free(entry->version->container->store, entry);
    return true;
}

bool chain_entry_kill_blocks(struct chain_entry **link, uint32_t mask)
{
    const struct chain_entry *entry = *link;
    const struct store_change_feed *feed = entry->version->container->store->replication.feed;
    if (feed && (entry->live & mask) != 0)
        feed->release(feed->context, entry->lsn, entry->live & mask);
    return chain_entry_remove_blocks(link, mask);
}

void chain_entry_set_version(struct chain_entry *entry, struct version *version)
{
    refund(entry);
    leave_version(entry);
    entry->version = version;
    chain_entry_register(entry);
}

struct chain_entry **chain_entry_link(const struct chain_entry *entry)
{
    struct chain_entry **link = &chain_entry_object(entry)->chain;
    while (*link != entry)
        link = &(*link)->older;
    return link;
}

void chain_overwrite(struct object *object, const struct version *version, uint32_t mask)
{
    for (struct chain_entry **link = &object->chain; *link;) {
        const struct version *holder = (*link)->version;
        if (holder != version && version_sees(version, holder))
            return; /* only ancestors from here on */
        if (holder != version || !chain_entry_kill_blocks(link, mask))
            link = &(*link)->older;
    }
}

void object_prune(struct store *store, struct object *object)
{
    if (object->values_on_flash > 0)
        return;
    for (const struct chain_entry *entry = object->chain; entry; entry = entry->older)
        if (chain_entry_kind(entry) != KIND_TOMBSTONE)
            return;
    for (struct chain_entry **link = &object->chain; *link;)
        if ((*link)->version->in_transaction || !chain_entry_kill_blocks(link, UINT32_MAX))
            link = &(*link)->older;
    table_prune(&store->index.table, object);
}

void chains_bring_forward(struct version *version)
{
    for (struct chain_entry *entry = version_first_entry(version); entry;
         entry = version_next_entry(entry)) {
        struct object *object = chain_entry_object(entry);
        *chain_entry_link(entry) = entry->older;
        entry->older = object->chain;
        object->chain = entry;
        /* Any other hidden block would claim that the older entries have it hidden too, but the
         * version's own entries change their order here. */
        entry->hidden &= entry->live;
    }
}
