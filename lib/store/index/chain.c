/* An object's chain of entries, and the space that they account for. */
#include "base/arith.h"
#include "store/internal.h"

_Static_assert(sizeof(struct chain_entry) <= 64, "memory per file depends on it");

static uint32_t length_of(const struct chain_entry *entry, uint32_t blocks)
{
    return value_length_of(entry->mask, entry->value_length, blocks);
}

uint32_t entry_live_length(const struct chain_entry *entry)
{
    return length_of(entry, entry->live);
}

static uint32_t cost_of(const struct chain_entry *entry, uint32_t blocks)
{
    uint32_t payload = min_u32(entry->payload_length, length_of(entry, blocks));
    return record_cost(entry->name_length, payload);
}

uint32_t entry_cost(const struct chain_entry *entry)
{
    return cost_of(entry, entry->live);
}

/* Deleting what a snapshot holds frees nothing. It writes a tombstone, and for the head of a family
 * that loses a member, a new copy. */
uint32_t delete_reserve(uint32_t kind, uint16_t name_length, uint32_t value_length)
{
    if (kind == KIND_TOMBSTONE)
        return 0;
    return record_cost(name_length, name_length == 0 ? value_length : 0);
}

uint32_t entry_reserve(const struct chain_entry *entry)
{
    return delete_reserve(entry_kind(entry), entry->name_length, entry->value_length);
}

uint32_t entry_weight(const struct chain_entry *entry, uint32_t blocks)
{
    return blocks != 0 ? cost_of(entry, blocks) + entry_reserve(entry) : 0;
}

/* With a sign of -1 it wraps around to a subtraction. */
static void count_hidden(const struct chain_entry *entry, int sign)
{
    if ((entry->live & entry->hidden) == 0)
        return;
    uint64_t bytes = (uint64_t)sign * (entry_weight(entry, entry->live) -
                                       entry_weight(entry, entry->live & ~entry->hidden));
    entry->version->history_bytes += bytes;
    entry->version->container->store->history_bytes += bytes;
}

void entry_hide(struct chain_entry *entry, uint32_t hidden)
{
    if (hidden == entry->hidden)
        return;
    count_hidden(entry, -1);
    entry->hidden = hidden;
    count_hidden(entry, 1);
}

static void join_version(struct chain_entry *entry)
{
    entry->version->entry_count++;
    pool_list_add(&entry->version->container->store->entries, &entry->version->entries, entry,
                  offsetof(struct chain_entry, in_version));
}

static void leave_version(struct chain_entry *entry)
{
    entry->version->entry_count--;
    if (entry->version->unweighed == entry)
        entry->version->unweighed = entry_next(entry);
    pool_list_remove(&entry->version->container->store->entries, &entry->version->entries, entry,
                     offsetof(struct chain_entry, in_version));
}

static void charge(const struct chain_entry *entry)
{
    struct store *store = entry->version->container->store;
    uint32_t cost = entry_cost(entry);
    uint32_t reserve = entry_reserve(entry);
    count_hidden(entry, 1);
    log_hold(store->log, entry->address, cost);
    store->delete_reserve_bytes += reserve;
    entry->version->bytes += cost + reserve;
    if (entry_kind(entry) == KIND_TOMBSTONE)
        store->tombstone_bytes += cost;
}

static void refund(const struct chain_entry *entry)
{
    struct store *store = entry->version->container->store;
    uint32_t cost = entry_cost(entry);
    uint32_t reserve = entry_reserve(entry);
    count_hidden(entry, -1);
    log_release(store->log, entry->address, cost);
    store->delete_reserve_bytes -= reserve;
    entry->version->bytes -= cost + reserve;
    if (entry_kind(entry) == KIND_TOMBSTONE)
        store->tombstone_bytes -= cost;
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

struct chain_entry *entry_new(struct store *store)
{
    return pool_take(&store->entries, sizeof(struct chain_entry));
}

void entry_free(struct store *store, struct chain_entry *entry)
{
    pool_give(&store->entries, entry);
}

void entry_place(struct chain_entry *entry, struct chain_entry **link, struct object *object,
                 struct version *version, const struct log_record *record, uint32_t live)
{
    entry->older = *link;
    entry->version = version;
    entry->object = pool_ref_of(object);
    entry->hidden = 0;
    *link = entry;
    describe(entry, record, live);
}

void entry_enlist(struct chain_entry *entry)
{
    join_version(entry);
    charge(entry);
}

void entry_insert(struct chain_entry *entry, struct chain_entry **link, struct object *object,
                  struct version *version, const struct log_record *record, uint32_t live)
{
    entry_place(entry, link, object, version, record, live);
    entry_enlist(entry);
}

void entry_repoint(struct chain_entry *entry, const struct log_record *copy)
{
    refund(entry);
    describe(entry, copy, entry->live & copy->mask);
    charge(entry);
}

bool entry_cede(struct chain_entry **link, uint32_t mask)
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
    entry_free(entry->version->container->store, entry);
    return true;
}

bool entry_trim(struct chain_entry **link, uint32_t mask)
{
    const struct chain_entry *entry = *link;
    const struct store_tap *tap = entry->version->container->store->tap;
    if (tap && (entry->live & mask) != 0)
        tap->death(tap->context, entry->lsn, entry->live & mask);
    return entry_cede(link, mask);
}

void entry_hand_over(struct chain_entry *entry, struct version *version)
{
    refund(entry);
    leave_version(entry);
    entry->version = version;
    entry_enlist(entry);
}

struct chain_entry **entry_link(const struct chain_entry *entry)
{
    struct chain_entry **link = &entry_object(entry)->chain;
    while (*link != entry)
        link = &(*link)->older;
    return link;
}

void chain_cover(struct object *object, const struct version *version, uint32_t mask)
{
    for (struct chain_entry **link = &object->chain; *link;) {
        const struct version *holder = (*link)->version;
        if (holder != version && version_sees(version, holder))
            return; /* only ancestors from here on */
        if (holder != version || !entry_trim(link, mask))
            link = &(*link)->older;
    }
}

uint32_t entry_shown(const struct chain_entry *entry, const struct version *viewer)
{
    uint32_t shown = version_sees(viewer, entry->version) ? entry->live : 0;
    for (const struct chain_entry *newer = entry_object(entry)->chain; newer != entry && shown != 0;
         newer = newer->older)
        shown &= version_sees(viewer, newer->version) ? ~newer->live : UINT32_MAX;
    return shown;
}

void object_tidy(struct store *store, struct object *object)
{
    if (object->values_on_flash > 0)
        return;
    for (const struct chain_entry *entry = object->chain; entry; entry = entry->older)
        if (entry_kind(entry) != KIND_TOMBSTONE)
            return;
    for (struct chain_entry **link = &object->chain; *link;)
        if ((*link)->version->in_transaction || !entry_trim(link, UINT32_MAX))
            link = &(*link)->older;
    table_prune(&store->table, object);
}
