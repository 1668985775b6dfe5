/* The index leads from a key to the records that hold its value. The table (table.h) finds the
 * object, and the object has a chain with an entry for each record that some view may still see.
 * Callers hold the write lock, or the read lock for calls that only look.
 *
 * 1. In a chain, the entries of a version come before those of its ancestors. The first entry that
 *    a view sees for a block is therefore the newest.
 * 2. In a chain, the entries of one version have disjoint `live` masks, and no mask is empty.
 * 3. For each entry, the log holds exactly the bytes that moving its live blocks would take.
 * 4. A tombstone stays while any value of its object is on flash, since a mount would replay that
 *    value. In a transaction it stays regardless, as the commit must see it.
 *
 * A `link` is the pointer that leads to an entry: `object->chain`, or the `older` of another. */
#ifndef VOFS_STORE_INDEX_INDEX_H
#define VOFS_STORE_INDEX_INDEX_H

#include "store/format/value.h"
#include "store/parts.h"

/* A chain entry fills exactly one cache line. */
struct chain_entry {
    struct chain_entry *older;
    struct version *version;
    struct pool_link in_version;
    lsn_t lsn;
    struct log_address address;
    pool_ref object;
    uint32_t mask;   /* the blocks in the record */
    uint32_t live;   /* the blocks of `mask` that are still needed */
    uint32_t hidden; /* the blocks that only history can see here: see space/accounting.c */
    unsigned value_length : 20;
    unsigned name_length : 12; /* a copy of the object's, so that accounting need not fetch that */
    unsigned payload_length : 24;
    unsigned flags : 8;
};

/* KIND_VALUE, KIND_TOMBSTONE or KIND_LOST. */
static inline uint32_t chain_entry_kind(const struct chain_entry *entry)
{
    return entry->flags & KIND_MASK;
}

/* The object in whose chain the entry is. */
static inline struct object *chain_entry_object(const struct chain_entry *entry)
{
    return pool_at(&entry->version->container->store->index.table.objects, entry->object);
}

/* The first of the version's chain entries, or NULL. The tombstones come before the others, and
 * there is no other order. */
static inline struct chain_entry *version_first_entry(const struct version *version)
{
    return pool_at(&version->container->store->index.entries, version->entries);
}

/* The next chain entry of the same version, or NULL. */
static inline struct chain_entry *version_next_entry(const struct chain_entry *entry)
{
    return pool_at(&entry->version->container->store->index.entries, entry->in_version.next);
}

/* --- Changing chains: chain.c --- */

/* Allocates an entry, and leaves it uninitialized. Returns NULL without memory. */
struct chain_entry *chain_entry_new(struct store *store);
/* Frees an entry that is in no chain. Takes NULL too. */
void chain_entry_free(struct store *store, struct chain_entry *entry);
/* Fills in an entry from its record, and puts it in the object's chain at `link`. */
void chain_entry_place(struct chain_entry *entry, struct chain_entry **link, struct object *object,
                       struct version *version, const struct log_record *record, uint32_t live);
/* Adds a placed entry to its version's list, and accounts for its space. */
void chain_entry_register(struct chain_entry *entry);
/* Does chain_entry_place() and chain_entry_register(). Only loading needs them apart. */
void chain_entry_insert(struct chain_entry *entry, struct chain_entry **link, struct object *object,
                        struct version *version, const struct log_record *record, uint32_t live);
/* Points the entry at a new record, which is a copy of its live blocks. */
void chain_entry_repoint(struct chain_entry *entry, const struct log_record *copy);
/* Takes the blocks of `mask` from the entry at `link`, and frees the entry if it has none left.
 * Returns whether it was freed. The change feed is not told, so the blocks must live on in another
 * entry with the same LSN. */
bool chain_entry_remove_blocks(struct chain_entry **link, uint32_t mask);
/* Reports the blocks to the change feed as released, and does chain_entry_remove_blocks(). */
bool chain_entry_kill_blocks(struct chain_entry **link, uint32_t mask);
/* Gives the entry, and its bytes, to another version. Its place in the chain stays. */
void chain_entry_set_version(struct chain_entry *entry, struct version *version);
/* Sets the entry's `hidden` mask, and updates the totals of history. */
void chain_entry_set_hidden(struct chain_entry *entry, uint32_t hidden);
/* Finds the link that leads to the entry, by a walk down its chain. */
struct chain_entry **chain_entry_link(const struct chain_entry *entry);
/* Kills the blocks of `mask` in the entries that `version` itself has for the object. */
void chain_overwrite(struct object *object, const struct version *version, uint32_t mask);
/* Moves each of the version's entries to the front of its chain. A commit and an update need this
 * for invariant 1, as they make the version newer than any other. */
void chains_bring_forward(struct version *version);
/* Drops the object's tombstones if they have nothing left to hide, and frees the object if it is
 * then empty. */
void object_prune(struct store *store, struct object *object);

/* --- The space that entries take: chain.c --- */

/* The length of a value that has just the entry's live blocks. */
uint32_t chain_entry_live_length(const struct chain_entry *entry);
/* The bytes that the log holds for the entry. */
uint32_t chain_entry_cost(const struct chain_entry *entry);
/* The bytes that are set aside for deleting the entry's object. */
uint32_t chain_entry_reserve(const struct chain_entry *entry);
/* The entry's cost plus its reserve, if only `blocks` were live. It is 0 for no blocks. */
uint32_t chain_entry_bytes(const struct chain_entry *entry, uint32_t blocks);
/* The reserve that a record of this kind and size will need once it has an entry. */
uint32_t delete_reserve(uint32_t kind, uint16_t name_length, uint32_t value_length);

/* --- Counting the records on flash: flash_counts.c --- */

/* Counts a record that has reached the flash, for its stamp and for its object. */
void record_count_written(struct stamp *stamp, struct object *object,
                          const struct log_record *record);
/* The log's `erased` callback, with the store as its context. Takes the record off both counts,
 * which may free tombstones, the object and the stamp. */
void record_count_erased(void *context, const struct log_record *record);

/* --- Searching chains: search.c --- */

/* The newest entry that the viewer sees and that has any of `blocks` live, or NULL. The search
 * starts at `entry`, so no entry before that in the chain may qualify. */
const struct chain_entry *chain_search(const struct chain_entry *entry,
                                       const struct version *viewer, uint32_t blocks);
/* The newest entry that the viewer sees, which may be a tombstone; or NULL. `object` may be
 * NULL. */
const struct chain_entry *chain_newest(const struct object *object, const struct version *viewer);
/* The blocks that the object has for the viewer. `object` may be NULL. */
uint32_t chain_blocks(const struct object *object, const struct version *viewer);
/* The blocks that the viewer gets from this entry, and not from a newer one. */
uint32_t chain_entry_visible(const struct chain_entry *entry, const struct version *viewer);

#endif
