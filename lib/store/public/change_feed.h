/* What a store offers for being mirrored: a feed of its changes, and a walk over its records.
 *
 * The whole state of a store lies in its live records: with no other records on flash, the store
 * would open just the same. This is true after each group, and after each release, which is the
 * event that some blocks of a record are no longer needed. A release is final, and is reported
 * after the group that caused it. */
#ifndef VOFS_STORE_PUBLIC_CHANGE_FEED_H
#define VOFS_STORE_PUBLIC_CHANGE_FEED_H

#include "log/log.h"
#include "store/public/identity.h"
#include "store/public/types.h"

/* The callbacks through which a mirror follows the store. */
struct store_change_feed {
    void *context;
    /* A group has been appended to the log. One that is too large for memory comes in parts, of
     * which only the last ends in a record that closes it. Runs under the write lock. */
    void (*group)(void *context, const struct log_record *records, size_t count);
    /* The `blocks` of the record at `lsn` have been released. Runs under the write lock. */
    void (*release)(void *context, lsn_t lsn, uint32_t blocks);
    /* A sync of everything below `next_lsn` is beginning. Runs under the write lock. */
    void (*syncing)(void *context, lsn_t next_lsn, lsn_t durable_lsn);
    /* Everything below `next_lsn` is durable in this store. Runs with no lock held, as the last
     * step of store_sync(), which returns its result. */
    int (*synced)(void *context, lsn_t next_lsn);
    /* Fetches `blocks` of a damaged record from the mirror, uncompressed and side by side. Returns
     * their length, or an error. Runs under either lock. */
    int (*fetch)(void *context, lsn_t lsn, uint32_t blocks, uint8_t *bytes);
    /* The store is about to use these FLASH_FEATURE bits. Returns -EPROTONOSUPPORT if the mirror
     * could not follow. Runs under the write lock, and may be NULL. */
    int (*allow_features)(void *context, uint64_t features);
    /* The group that was coming in parts has failed, and the store is read-only. Runs under the
     * write lock, and may be NULL. */
    void (*abandon_group)(void *context);
};

/* Attaches the feed, which stays the caller's, or with NULL detaches it. No lock may be held, and
 * no sync may be under way. */
void store_set_change_feed(struct store *store, const struct store_change_feed *feed);

/* Durably records that the store has met a mirror in this session, unless it has already, and gives
 * the store's identity. Returns -EROFS on a read-only store. No lock may be held. */
int store_begin_session(struct store *store, struct identity *identity);

/* --- The calls of this section need the read lock. --- */

/* The identity as it is on flash. Its role is ROLE_NONE if the store was never mirrored. */
const struct identity *store_identity(const struct store *store);
/* The LSN that the next record will get. */
lsn_t store_next_lsn(const struct store *store);
/* The LSN below which every record is durable. */
lsn_t store_durable_lsn(const struct store *store);
/* Whether the image's pages are encrypted. */
bool store_is_encrypted(const struct store *store);
/* The FLASH_FEATURE bits of the image. */
uint64_t store_features(const struct store *store);
/* Counts the live records from `lsn` on that hold a change by a user. It visits every object. */
uint64_t store_changes_since(const struct store *store, lsn_t lsn);

/* --- Walking over all live records --- */

struct store_walk {
    uint32_t cursor; /* start from 0 */
    void *context;
    /* Is told of a record and its `live` blocks. Returns the blocks that `take` should get. */
    uint32_t (*wants)(void *context, lsn_t lsn, uint32_t live, bool is_lost);
    /* Gets a record of just the wanted blocks. May be NULL if `wants` always returns 0. */
    int (*take)(void *context, const struct log_record *record);
};
/* Visits the next few live records. A record that lives throughout the walk is visited at least
 * once. Returns 1 if there are more, 0 at the end, or an error. After -EAGAIN, call
 * store_collect_step() and try again. Needs the read lock. */
int store_walk_step(const struct store *store, struct store_walk *walk);
/* Does one step of the collector's work. No lock may be held. */
void store_collect_step(struct store *store);

/* Has the groomer ask the mirror again for all blocks that it has marked as lost. Needs the write
 * lock. */
void store_refetch_lost(struct store *store);

#endif
