/* Versioned objects on the log: snapshots, transactions, rollback and collection.
 *
 * A container is a set of objects with versions of its own. It is read and written through views.
 * An object's value is a row of 4 KiB blocks, written whole or by mask.
 *
 * Locking: hold the read lock for calls that take only const pointers, and the write lock for the
 * rest, unless a call says otherwise. A view or a key obtained under a lock dies with it.
 * Damaged bytes give -EBADMSG. No change is durable before store_sync(). */
#ifndef VOFS_STORE_STORE_H
#define VOFS_STORE_STORE_H

#include "base/buffer.h"
#include "log/log.h"
#include "media/health.h"

enum {
    STORE_BLOCK_BYTES = 4096,
    STORE_KEY_MAX = RECORD_NAME_MAX,
    STORE_NAME_MAX = 255,
    STORE_NOTE_MAX = 215,
    STORE_VIEWS_MAX = 65536, /* snapshots and transactions in one container */
    STORE_CONTAINERS_MAX = 1024,
};

/* Until the background syncs a change. That leaves the host 3 s of the promised 5 to flush. */
#define STORE_SYNC_DELAY_NS (2 * NS_PER_S)

#define STORE_FIRST_CONTAINER "main"
#define STORE_LOSS_MESSAGE                                                                         \
    "is damaged, and has lost records, so files may be old or missing. If it has a mirror, a "     \
    "mount with that fetches them. Or else copy out what you need with 'vofs export' or 'vofs "    \
    "mount -o salvage', then run 'vofs fsck --repair'"

struct store;
struct container;
struct view;

typedef uint64_t version_t;

/* Names a view for as long as it exists, and is never used again. */
struct view_id {
    version_t number;
};
#define LIVE_VIEW ((struct view_id){0})

/* Objects with one owner are a family, and can be listed in the order of their names. The one
 * with an empty name is the family's head. */
struct store_key {
    uint64_t owner;
    const uint8_t *name;
    uint16_t name_length;
};

/* Nonzero stops the walk, and becomes its result. A visitor may read, but not apply a batch. */
typedef int store_visitor(void *context, const struct store_key *key);

/* --- The store. These are called with no lock held. --- */

/* The backing and the env stay the caller's, and must outlive the store. */
int store_open(struct backing *backing, const struct env *env, enum log_mode mode,
               struct store **store, struct error *error);
/* Writes the last records, ahead of store_close(). No change may follow. */
int store_put_down(struct store *store);
/* Makes everything durable, marks the end as clean, and frees the store whatever the result. */
int store_close(struct store *store);
/* Frees the store and writes nothing more, as if the process had died. */
void store_abandon(struct store *store);

void store_lock_read(struct store *store);
void store_lock_write(struct store *store);
void store_unlock_read(struct store *store);
void store_unlock_write(struct store *store);

/* Makes every finished change durable. Readers and writers go on meanwhile. */
int store_sync(struct store *store);
/* As flash_check_image(). */
int store_image_loss(struct store *store);
/* As log_check_image(). Every sync does it too. */
int store_check_image(struct store *store);
/* Does what the collector has left, so that the figures of space are exact. */
void store_collect(struct store *store);
/* One step of that, and more until that time of clock_steady_ns(). Returns whether it is through.
 */
bool store_collect_until(struct store *store, int64_t end_ns);
/* Frees dead versions, grooms, and gives the space back to the host. Returns when done. */
int store_gc(struct store *store);
/* One bounded step of background work: collecting, grooming, echoing, syncing or trimming.
 * Returns how long to wait before the next, or -1 to wait for the next change. */
int64_t store_maintain(struct store *store);
/* One step of the slow scrub in the background. Returns as store_maintain() does. */
int64_t store_patrol(struct store *store);
/* Starts the thread that calls those two, until the store is closed. */
int store_start_worker(struct store *store);

struct scrub {
    uint32_t next; /* segment; start from 0 */
    uint32_t segments;
    struct page_findings findings;
};
/* Tests some more of the image, and adds what it finds. It is done when `next` has reached
 * `segments`; store_gc() then rewrites all in which a bit was wrong. */
int store_scrub_step(struct store *store, struct scrub *scrub);
void store_set_policy(struct store *store, struct media_policy policy);
/* Whether records are lost, or some view has data that the groomer found beyond repair. */
bool store_is_damaged(struct store *store);
/* The visitor, if there is one, runs under the store's lock. */
struct media_health store_health(struct store *store, block_visitor *visit, void *context);

const struct env *store_env(const struct store *store);
/* A random key that stays with the store, for hashes that users must not be able to predict. */
const uint8_t *store_secret(const struct store *store);
/* The longest value: a whole number of blocks, at most 32. */
uint32_t store_value_max(const struct store *store);
bool store_compresses(const struct store *store);
/* Needs a lock, as a failing host turns the store read-only. */
bool store_is_read_only(const struct store *store);

/* --- Containers and views --- */

/* The store only remembers this, so that one layer above does not take another's for its own. */
enum container_use {
    USE_FILES,
    USE_OBJECTS,
};

/* A container lives as long as its store. Finding gives NULL if there is none. */
struct container *store_find_container(const struct store *store, const char *name);
/* Lists them, from an index of 0 until it gives NULL. */
struct container *store_container_at(const struct store *store, uint32_t index);
/* -EINVAL for a bad name, -EEXIST for a taken one, -EMLINK past the limit. */
int store_create_container(struct store *store, const char *name, enum container_use use,
                           struct container **container);
enum container_use store_container_use(const struct container *container);
/* From 1 up, below STORE_CONTAINERS_MAX, and the same for ever. */
uint32_t store_container_id(const struct container *container);
const char *store_container_name(const struct container *container);
/* Whether damage has ever taken records along with their keys. Then an object may be absent or
 * old although no read fails, and only what the caller keeps beside it can tell. */
bool store_has_lost_records(const struct container *container);
/* A number from 2 up that this container has never given out, in any view. */
int store_new_owner(struct container *container, uint64_t *owner);

enum view_kind {
    VIEW_LIVE,
    VIEW_SNAPSHOT,
    VIEW_TRANSACTION,
    VIEW_POINT,   /* a restore point, which the store makes and drops by itself */
    VIEW_BASE,    /* what a transaction saw when it began; found by its id, but not listed */
    VIEW_SHELVED, /* a transaction that was set aside: read-only, and kept like a restore point */
};

enum point_cause {
    CAUSE_TIME,
    CAUSE_COMMIT,
    CAUSE_ROLLBACK,
    CAUSE_RESTORE, /* a commit that gets its point even where no history is kept */
    CAUSES,
};

enum {
    VIEW_INCOMPLETE = 1, /* known to have lost a write, or its program */
    VIEW_SERIALIZABLE = 2,
};

struct view_info {
    struct view_id id;
    struct view_id base; /* of a transaction, open or shelved */
    enum view_kind kind;
    enum point_cause cause;
    uint32_t flags;
    int64_t created_ns;
    int64_t since_ns; /* the last change to the live view before that; or when it was shelved */
    bool interrupted; /* a transaction that is incomplete, or was open during a crash */
    bool is_sealed;   /* see store_seal() */
    bool is_restore;  /* see struct view_request */
    uint64_t writes;  /* batches that were applied to it since the store was opened */
    /* A point has those of the transaction that was committed, or the snapshot rolled back to. */
    char name[STORE_NAME_MAX + 1];
    char note[STORE_NOTE_MAX + 1];
};

struct view *store_view(const struct container *container, struct view_id id);
struct view *store_view_named(const struct container *container, const char *name);
/* The view with the next higher id, or NULL. */
struct view *store_view_after(const struct container *container, struct view_id id);
/* The view with the next lower id, or NULL. The live view counts as the highest here. */
struct view *store_view_before(const struct container *container, struct view_id id);
/* Finds the newest state of the live view, of those that are kept, that had come about by then.
 * -ERANGE if there is none, and -ENOTUNIQ if the clock was set back and has shown that time twice.
 */
int store_view_at_time(const struct container *container, int64_t wall_ns, struct view **found);
/* The same for so long ago, which is never ambiguous. NULL if there is none. */
struct view *store_view_of_age(const struct container *container, int64_t age_ns);
const struct view_info *store_view_info(const struct view *view);
/* NULL for a view that is no transaction. */
const struct view *store_base(const struct view *transaction);

/* 1 to 255 bytes of UTF-8, with no slash or control character, and no leading dot or dash. */
bool store_name_is_valid(const char *name);

struct view_request {
    const char *name; /* without one, the view goes when the store is next opened */
    const char *note; /* any text, of which the start is kept; or NULL */
    bool is_transaction;
    bool is_serializable;
    bool is_restore; /* its commit counts as a restore; only for one without a name */
};
/* Makes a snapshot or begins a transaction. -EINVAL for a bad name, -EEXIST for a taken one,
 * -EMLINK past the limit. */
int store_freeze(struct container *container, const struct view_request *request,
                 struct view_id *id);
/* Deletes a snapshot, a point or shelved work, or aborts a transaction. Works on a full store. */
int store_drop(struct view *view);
/* Marks a transaction as interrupted. Does nothing to any other view. */
int store_interrupt(struct view *transaction);
/* Marks a transaction as one that users may no longer write to, or takes the mark off. The layer
 * above enforces it. The mark is not stored. */
void store_seal(struct view *transaction, bool is_sealed);
/* Makes a restore point, and then makes the live view equal to `target`, which may be any view but
 * a transaction. Works on a full store. If it `sets_ctime_floor` and succeeds, the caller renews
 * the ctimes of what has changed, and calls store_finish_rollback() before it releases the lock. */
int store_rollback(struct view *target, bool sets_ctime_floor);
/* Deletes the rollback's ctime floor if the caller `has_renewed_all`, and else puts it in force. */
void store_finish_rollback(struct container *container, bool has_renewed_all);

/* --- History. Any call that writes may drop restore points and shelved work, for space. --- */

/* Has points made while the live view changes, before each commit, and now if it is new. */
int store_keep_history(struct container *container);
int store_drop_history(struct container *container);
/* A point stays while it is pinned. Each pin needs its release. */
void store_pin(struct view *view, bool pinned);
/* The same for a program that has one of its files open, which store_drop_history() ignores.
 * The read lock is enough for this one. */
void store_count_reader(struct view *view, bool is_added);
/* The point of the last commit, rollback or restore, or NULL. */
struct view *store_undo_view(const struct container *container, enum point_cause cause);
/* Lists the points of the last commit, rollback and restore, if they went for lack of space. */
bool store_lapse(const struct container *container, uint32_t index, struct view_info *point,
                 int64_t *yielded_ns);

/* Sets a named transaction aside, which frees its name. It keeps its id. Works on a full store.
 * -EPROTONOSUPPORT if the store's mirror is too old for that. */
int store_shelve(struct view *transaction);
/* Makes it an open transaction again. -EEXIST if its name is taken, -EMLINK past the limit. */
int store_reopen(struct view *shelved);
/* The transaction of that name that was shelved last, or NULL. */
struct view *store_shelved_named(const struct container *container, const char *name);

/* --- Reading --- */

/* Between these two, the thread reads many views fast if it takes them from the newest to the
 * oldest. It must hold the lock all along, and write nothing. */
void store_remember_searches(void);
void store_forget_searches(void);

/* Reads a value that was put whole. -ENOENT; or -ERANGE, with `*length` set, if it is too long. */
int store_get(const struct view *view, const struct store_key *key, void *value, uint32_t capacity,
              uint32_t *length);
/* The same, for a value of any length, which is appended to `value`. */
int store_get_all(const struct view *view, const struct store_key *key, struct buffer *value);
/* Reads any range of a value. Blocks that are absent read as zeros. */
int store_read(const struct view *view, const struct store_key *key, uint32_t offset, void *bytes,
               uint32_t length);
/* The mask of blocks that are present: 0 if the object does not exist. */
uint32_t store_blocks(const struct view *view, const struct store_key *key);
/* The version that last changed the object. */
int store_last_change(const struct view *view, const struct store_key *key, version_t *version);
/* If a commit made that change, its time. Else 0, as for one that was recorded without. */
int64_t store_commit_time(const struct view *view, const struct store_key *key);
/* The time of the last rollback before this view that could not renew all ctimes, or 0. */
int64_t store_ctime_floor(const struct view *view);

/* When the view itself last wrote or deleted the object, or 0. Later writes give higher numbers. */
lsn_t store_own_write(const struct view *transaction, const struct store_key *key);
/* A serializable transaction remembers the keys that it is told of; other views do nothing. After
 * a crash it takes every key for read. */
void store_note_read(const struct view *view, const struct store_key *key);
/* The same, but any transaction remembers it. One that is not serializable forgets it in a crash.
 */
void store_note_use(const struct view *view, const struct store_key *key);
bool store_has_read(const struct view *view, const struct store_key *key);

/* Visits the members of a family, but not its head, in order from `from`. */
int store_scan(const struct view *view, const struct store_key *from, store_visitor *visit,
               void *context);
/* False only if that would visit nothing. It does not pass over members that are deleted. */
bool store_may_have_members(const struct view *view, const struct store_key *from);
/* Visits the head's key of every family that has anything in the view, in no order. */
int store_scan_families(const struct view *view, store_visitor *visit, void *context);
/* Visits what was written in either view since they parted, once for each side that did. */
int store_scan_changes(const struct view *a, const struct view *b, store_visitor *visit,
                       void *context);
/* Whether the live view has had no change that a user could see since the transaction began. */
bool store_is_unopposed(const struct view *transaction);
/* Whether both views see the same write of each block of an object, or neither has the block. */
bool store_is_same(const struct view *a, const struct view *b, const struct store_key *key);

/* --- Writing --- */

/* How far into the store's reserves a batch may reach. */
enum store_claim {
    CLAIM_SPARE,   /* is not worth any restore point going for it */
    CLAIM_GROW,    /* adds data */
    CLAIM_ADJUST,  /* changes a little of what is there */
    CLAIM_DELETE,  /* deletes objects, and rewrites the heads of their families */
    CLAIM_CONTROL, /* the store's own: lets versions go */
};

/* Changes that take effect together, in order, or not at all. Start from zero. A failure to add
 * one is remembered, and returned when the batch is applied. */
struct batch {
    struct buffer changes;
    struct buffer bytes;
    int error;
    bool can_wait;  /* so it fails sooner than cost a restore point */
    bool is_unseen; /* it deletes only what no user can reach */
};

void batch_put(struct batch *batch, struct view *view, const struct store_key *key,
               const void *value, uint32_t length);
/* `blocks` holds the blocks of `mask` side by side; whatever `length` leaves out is zeros. With
 * `borrow` they are not copied, and must stay until the batch is applied. */
void batch_put_blocks(struct batch *batch, struct view *view, const struct store_key *key,
                      uint32_t mask, const void *blocks, uint32_t length, bool borrow);
void batch_delete(struct batch *batch, struct view *view, const struct store_key *key);
void batch_delete_blocks(struct batch *batch, struct view *view, const struct store_key *key,
                         uint32_t mask);
void batch_free(struct batch *batch);

/* Applies the batch and frees it. Returns 0, -ENOSPC, -ENOMEM, -EROFS, -EIO, or -E2BIG for a value
 * that is too long; on failure nothing has changed. */
int store_apply(struct store *store, struct batch *batch, enum store_claim claim);

/* Applies `last` to the transaction, and lays all that it wrote over the live view, in one step.
 * What counts as a conflict is for the caller to say, before: see store_is_same(). The cause is
 * that of the restore point before it. A plain commit of nothing makes none. */
int store_commit(struct view *transaction, struct batch *last, enum point_cause cause);

/* --- Figures --- */

struct store_status {
    uint64_t capacity_bytes;
    uint64_t used_bytes;
    uint64_t tombstone_bytes;     /* of those used */
    uint64_t history_bytes;       /* held only by restore points and shelved work; not "used" */
    uint64_t flash_bytes_written; /* since the store was opened */
    uint64_t objects;
    uint64_t dead_versions; /* not yet collected, or aborted and not yet erased */
    uint64_t rollbacks;     /* whose fact is still needed */
    bool found_bad_superblock;
    bool ages; /* the emulator makes its flash wear out */
    struct log_usage log;
};
struct store_status store_status(const struct store *store, bool in_full);

/* As log_measure_shortage(), with what only history holds counted as free. It takes the lock. */
bool store_measure_shortage(struct store *store, struct log_shortage *shortage);

/* These two look at all that has changed since the view, or the first view, was made. */
/* About what deleting a snapshot or aborting a transaction would free. */
uint64_t store_view_bytes(const struct view *view);
/* Of the bytes in use, about those that the live view does not see. */
struct store_holdings {
    uint64_t snapshot_bytes;
    uint64_t transaction_bytes; /* their own, and what of their bases no snapshot holds */
};
int store_holdings(const struct container *container, struct store_holdings *holdings);

/* Of history_bytes, those that stay for as long as this view does. */
uint64_t store_history_seen_by(const struct view *view);
/* About what a copy of the object would take, after compression. */
uint64_t store_object_bytes(const struct view *view, const struct store_key *key);

struct store_versions {
    version_t current;
    version_t next;
    version_t min_active;
};
struct store_versions store_versions(const struct container *container);

/* Reads every sealed page: see log_verify(). */
int store_verify_log(struct store *store, struct log_findings *findings);
/* Checks the numbered invariants of the table. Returns NULL, or the one that is broken. */
const char *store_check(const struct store *store);

#endif
