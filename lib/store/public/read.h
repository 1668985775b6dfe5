/* Reading, listing and comparing objects through views. All of these calls need the read lock. */
#ifndef VOFS_STORE_PUBLIC_READ_H
#define VOFS_STORE_PUBLIC_READ_H

#include "base/buffer.h"
#include "store/public/types.h"

/* --- Values --- */

/* Reads a value that was written with batch_put(), and sets `*length`. Returns -ENOENT if there is
 * none, or -ERANGE, with `*length` set, if it is longer than `capacity`. */
int store_get(const struct view *view, const struct store_key *key, void *value, uint32_t capacity,
              uint32_t *length);
/* Appends a value of any length to `value`. Fails as store_get() does, or with -ENOMEM. */
int store_get_all(const struct view *view, const struct store_key *key, struct buffer *value);
/* Reads any range of a value. Blocks that are absent read as zeros. */
int store_read(const struct view *view, const struct store_key *key, uint32_t offset, void *bytes,
               uint32_t length);
/* Reads the first `length` bytes of the blocks of `mask` as they are on flash, to spare a caller
 * from compressing them again. Returns their length there: less than `length` for an LZ4 block, and
 * equal if they did not compress. Returns 0 unless the store compresses, one record has just these
 * bytes, and it can be read. */
uint32_t store_read_packed(const struct view *view, const struct store_key *key, uint32_t mask,
                           void *bytes, uint32_t length);
/* The mask of the blocks that are present. It is 0 if the object does not exist. */
uint32_t store_blocks(const struct view *view, const struct store_key *key);

/* --- When an object changed --- */

/* Finds the version that last changed the object. Returns -ENOENT if the object does not exist. */
int store_last_change(const struct view *view, const struct store_key *key, version_t *version);
/* The time of the commit that last changed the object. It is 0 if no commit made the last change,
 * or if the commit was recorded without a time. */
int64_t store_commit_time(const struct view *view, const struct store_key *key);
/* The time below which no ctime of the view may be, or 0. It is the time of the last rollback
 * before the view that could not renew all ctimes. */
int64_t store_ctime_floor(const struct view *view);
/* The LSN at which the transaction itself last wrote or deleted the object, or 0 if it has not. */
lsn_t store_own_write(const struct view *transaction, const struct store_key *key);
/* The mask of the object's blocks that the transaction itself has written or deleted. */
uint32_t store_own_blocks(const struct view *transaction, const struct store_key *key);

/* --- Read sets --- */

/* Adds the key to the read set of a serializable transaction. Does nothing for other views. */
void store_record_read(const struct view *view, const struct store_key *key);
/* Adds the key to the read set of any transaction. Does nothing for other views. */
void store_record_use(const struct view *view, const struct store_key *key);
/* Whether the key is in the transaction's read set. A crash loses the set. A serializable
 * transaction then counts as having read every key, and any other as having read none. */
bool store_has_read(const struct view *view, const struct store_key *key);

/* --- Scans. Each returns 0, or the result with which the visitor stopped it. --- */

/* Visits the members of a family, but not its head, in order of name from `from` on. */
int store_scan(const struct view *view, const struct store_key *from, store_visitor *visit,
               void *context);
/* A quick test that is false only if store_scan() would visit nothing. It may be true because of
 * members that the view does not see. */
bool store_may_have_members(const struct view *view, const struct store_key *from);
/* Visits the key of the head of every family that has any object in the view, in no order. */
int store_scan_families(const struct view *view, store_visitor *visit, void *context);
/* Visits each object that was written in either view since their common ancestor. An object that
 * both sides wrote is visited twice. */
int store_scan_changes(const struct view *a, const struct view *b, store_visitor *visit,
                       void *context);
/* What is known of a changed record before its key is fetched. */
struct store_change {
    uint32_t name_length;
    bool is_in_new; /* otherwise only the old view has it, as after a rollback */
    bool is_deletion;
    bool may_overwrite; /* false if the object has no older record */
};
/* Works as store_scan_changes() does, but only for the records that `is_wanted` accepts, and visits
 * an object for each of those. Passing over a record is many times faster than visiting it. Of each
 * version that only `new` has, it takes all deletions but only `writes_max` other records, and the
 * rest cost nothing. */
int store_scan_some_changes(const struct view *old, const struct view *new, size_t writes_max,
                            bool (*is_wanted)(void *context, struct store_change change),
                            store_visitor *visit, void *context);
/* The number of records that store_scan_changes() would go through. It takes no such time itself.
 */
uint64_t store_count_changes(const struct view *a, const struct view *b);
struct store_change_counts {
    uint64_t deletions, writes; /* that only the new view has */
    uint64_t in_old;            /* records of either kind that only the old view has */
};
/* Works as store_count_changes() does, but tells the kinds of records apart. */
struct store_change_counts store_count_changes_by_kind(const struct view *old,
                                                       const struct view *new);

/* --- Comparing --- */

/* Whether the live view has had no change that a user could see since a transaction's base, a
 * snapshot or a restore point. */
bool store_live_is_unchanged_since(const struct view *view);
/* Whether, for each block of the object, both views see the same write or neither has the block. */
bool store_is_same(const struct view *a, const struct view *b, const struct store_key *key);
/* The mask of the object's blocks for which that is not so. */
uint32_t store_unshared_blocks(const struct view *a, const struct view *b,
                               const struct store_key *key);
/* Whether `view` descends from the version in which `other` got its newest write of the object. */
bool store_descends_from_write(const struct view *view, const struct view *other,
                               const struct store_key *key);

/* Turns on a cache that lets this thread read many views fast, if it takes them from the newest to
 * the oldest. Until store_forget_searches() the thread must keep the lock and write nothing. */
void store_remember_searches(void);
/* Frees this thread's cache of searches, and turns it off. */
void store_forget_searches(void);

#endif
