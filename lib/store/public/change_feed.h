/* What a store offers for being mirrored.
 *
 * All that a store is lies in its live records: with no others on flash, it would open just the
 * same. That holds after each group, and after each death of some blocks of a record. A death is
 * for good, and comes after the group that caused it. */
#ifndef VOFS_STORE_PUBLIC_CHANGE_FEED_H
#define VOFS_STORE_PUBLIC_CHANGE_FEED_H

#include "store/replication/replication_state.h"
#include "store/store.h"

struct store_tap {
    void *context;
    /* These three run under the write lock. */
    void (*group)(void *context, const struct log_record *records, size_t count);
    void (*death)(void *context, lsn_t lsn, uint32_t blocks);
    void (*syncing)(void *context, lsn_t next_lsn, lsn_t durable_lsn);
    /* Ends store_sync(), under no lock, once all below that LSN is durable here. */
    int (*synced)(void *context, lsn_t next_lsn);
    /* Under either lock. Gets a plain value of these blocks of a record that is damaged. Returns
     * its length, or an error. */
    int (*fetch)(void *context, lsn_t lsn, uint32_t blocks, uint8_t *bytes);
    /* Optional. Under the write lock, before the store uses these FLASH_FEATURE bits. Returns
     * -EPROTONOSUPPORT if the mirror could not follow. */
    int (*allow_features)(void *context, uint64_t features);
};

/* With NULL, takes it off. No lock may be held, and no sync be under way. */
void store_set_tap(struct store *store, const struct store_tap *tap);

/* Makes sure that this session is on record, durably, and tells who the store is. No lock may be
 * held. */
int store_introduce(struct store *store, struct identity *identity);
/* These need the read lock. The role is ROLE_NONE if it was never mirrored. */
const struct identity *store_identity(const struct store *store);
bool store_has_mirror(const struct store *store);
lsn_t store_next_lsn(const struct store *store);
lsn_t store_durable_lsn(const struct store *store);
bool store_is_encrypted(const struct store *store);
uint64_t store_features(const struct store *store);

struct store_walk {
    uint32_t cursor; /* start from 0 */
    void *context;
    /* Returns those of the blocks that it wants to see. */
    uint32_t (*wants)(void *context, lsn_t lsn, uint32_t live, bool is_lost);
    /* Gets a record of just these. It may be NULL if none is ever wanted. */
    int (*take)(void *context, const struct log_record *record);
};
/* Visits some live records. One that lives throughout the walk is met once or more. Needs the read
 * lock. Returns 1 if there are more, 0 or an error; -EAGAIN asks for store_collect_step() first. */
int store_walk_step(const struct store *store, struct store_walk *walk);
/* No lock may be held. */
void store_collect_step(struct store *store);

/* Has the groomer ask the mirror again for blocks that it has given up. Needs the write lock. */
void store_recall_lost(struct store *store);

/* How many live records from that LSN on hold something that a user did. Needs the read lock. */
uint64_t store_changes_since(const struct store *store, lsn_t lsn);

#endif
