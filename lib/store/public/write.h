/* Writing objects in atomic batches, and committing and updating transactions. These calls need the
 * write lock. */
#ifndef VOFS_STORE_PUBLIC_WRITE_H
#define VOFS_STORE_PUBLIC_WRITE_H

#include "base/buffer.h"
#include "store/public/views.h"

/* How far into the store's reserves a batch may reach. Each claim may go at least as far as the one
 * before it. store/space/budget.c lays out the reserves. */
enum store_claim {
    CLAIM_SPARE,   /* the batch is not worth dropping a restore point for */
    CLAIM_GROW,    /* the batch adds data */
    CLAIM_ADJUST,  /* the batch changes a little of what is there */
    CLAIM_DELETE,  /* the batch deletes objects, and rewrites the heads of their families */
    CLAIM_CONTROL, /* the store's own small batches, such as those that let versions go */
};

/* Changes that take effect together and in order, or not at all. Start from zeros.
 *
 * The calls that add a change return nothing. The batch remembers the first failure, and
 * store_apply() returns it. Only the live view and open transactions can be changed. */
struct batch {
    struct buffer changes;
    struct buffer bytes;
    int error;
    bool can_wait;  /* the batch should fail rather than cost a restore point */
    bool is_unseen; /* the batch deletes only what no user can reach */
};

/* Adds a change that replaces the object's whole value. The key and the value are copied. */
void batch_put(struct batch *batch, struct view *view, const struct store_key *key,
               const void *value, uint32_t length);
/* Adds a change that replaces the blocks of `mask`, which must not be 0. `blocks` holds them side
 * by side, and whatever `length` leaves out is zeros. With `borrow` the bytes are not copied, and
 * must stay valid until the batch is applied. */
void batch_put_blocks(struct batch *batch, struct view *view, const struct store_key *key,
                      uint32_t mask, const void *blocks, uint32_t length, bool borrow);
/* Adds a change that replaces the blocks of `mask` with the same blocks of another object: the one
 * with the key's name and `from_owner`, as `from` sees it before the batch. `mask` must not be 0.
 * The copy leaves out zeros at the end, so it suits values that are read with store_read().
 *
 * The bytes are read when the batch is applied, and only a few MiB of them are in memory at once.
 * `from` may be `view`, and must exist until then. The batch fails with -EINVAL if `from` is a view
 * of history without a pin, or lacks one of the blocks, and with -EBADMSG if one is damaged. The
 * bytes of a large batch are read a second time as they are written. If that read fails, the store
 * turns read-only, and has durably all that was written before the batch. */
void batch_copy(struct batch *batch, struct view *view, const struct store_key *key, uint32_t mask,
                const struct view *from, uint64_t from_owner);
/* Adds a change that deletes the object, whether or not it exists. A head's members stay. */
void batch_delete(struct batch *batch, struct view *view, const struct store_key *key);
/* Adds a change that deletes the blocks of `mask`, which must not be 0. */
void batch_delete_blocks(struct batch *batch, struct view *view, const struct store_key *key,
                         uint32_t mask);
/* Discards the changes and the remembered failure. The batch can then be used again. */
void batch_free(struct batch *batch);

/* Applies the batch, and frees it in any case. To make room it may collect, groom and drop history.
 * Returns 0, -ENOSPC, -ENOMEM, -EROFS, -EIO, or -E2BIG for a value that is too long. After a
 * failure none of the changes has taken effect. */
int store_apply(struct store *store, struct batch *batch, enum store_claim claim);

/* In one atomic step, applies `last` to the transaction and lays all that the transaction wrote
 * over the live view. Frees `last`, and on success the transaction. The store looks for no
 * conflicts: the caller does that beforehand, with store_is_same() for example.
 *
 * `cause` is given to the restore point that is made first. With CAUSE_COMMIT, a transaction that
 * wrote nothing makes no point. With CAUSE_TIME, a point is made only if the live view has changed
 * since the last. */
int store_commit(struct view *transaction, struct batch *last, enum point_cause cause);

/* In one atomic step, commits `part` as store_commit() does, and gives `whole` a new base: its old
 * one with the part laid over it. `last` may have changes for both. `part` must have been begun
 * from `whole` with `is_part`, and still have the same base (-EINVAL).
 *
 * With `copy` NULL, the new base is the live view after the commit. Otherwise `copy` has been begun
 * from `part` in the same way, and its state becomes the new base, which the live view never sees.
 * On success `part` and `copy` are freed. */
int store_commit_part(struct view *part, struct view *copy, struct view *whole, struct batch *last);

/* In one atomic step, applies `last` to the transaction and moves its base to the live view's
 * present state. The transaction then sees what store_commit() would have given the live view,
 * which does not change. The base gets a new id, and the transaction keeps its own. The store looks
 * for no conflicts, and copies no data.
 *
 * Frees `last`. Returns -EINVAL unless the view is an open transaction, -EPROTONOSUPPORT if the
 * mirror is too old, or an error of store_apply(). */
int store_update(struct view *transaction, struct batch *last);

#endif
