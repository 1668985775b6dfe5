/* The open tree, and the op: the frame around each public call.
 *
 * An op holds the store's lock, names one view, and collects the call's changes in a batch, which
 * is applied atomically at its end. Reads do not see that batch. A function of this layer that
 * takes an op or a struct view runs under the lock; one that takes a view_id takes the lock itself.
 *
 * Every begin needs its end, even if the begin failed:
 *
 *     int result = op_begin_write(&op, fs, view);
 *     if (result == 0)
 *         result = add_changes_to_the_batch(&op);
 *     return op_end_write(&op, result, CLAIM_GROW); */
#ifndef VOFS_FS_CORE_OP_H
#define VOFS_FS_CORE_OP_H

#include "fs/follow.h"
#include "fs/types.h"

/* Owned by fs/tree/salvage.c. Constant after the tree is opened. */
struct salvage {
    bool is_enabled;       /* the store was opened read-only, so lost inodes are synthesized */
    struct fs_owner owner; /* owns the synthetic inodes */
};

struct fs {
    /* Constant after the tree is opened, so reading them needs no lock. */
    struct store *store;
    struct container *container;
    uint32_t chunk_bytes; /* the most that one chunk of a file holds */

    /* The parts that subsystems own. The check uses none of them, and leaves them zero. */
    struct salvage salvage;
    _Atomic uint64_t user_bytes_written; /* fs/posix/io.c */
    struct renewals *renewals;           /* fs/times/renewal.c */
    struct recent_opens *recent_opens;   /* fs/times/opens.c */
    struct view_id tool_start;           /* fs/views/checkpoint.c, under the write lock */

    /* Set by fs_follow(), under the write lock. */
    fs_switch_hook *on_switch;
    void *on_switch_context;
};

struct op {
    struct fs *fs;
    struct view *view;
    struct batch batch;
    struct timespec now; /* when a writing op began; the time for all its changes */
    bool is_peek;        /* its lookups stay out of a serializable transaction's read set */
    size_t *work_left;   /* limits comparisons of content, as fs/core/work.h tells; or NULL */
};

/* Takes the read lock and finds the view. Fails with -ESTALE if the view has gone. */
int op_begin_read(struct op *op, struct fs *fs, struct view_id view);
/* Releases the read lock, and returns `result`. */
int op_end_read(struct op *op, int result);

/* Takes the write lock, finds the view and sets `op->now`. Fails with -ESTALE if the view has gone,
 * and with -EROFS if it cannot be written. */
int op_begin_write(struct op *op, struct fs *fs, struct view_id view);
/* Works as op_begin_write() does, but also accepts a sealed transaction, and a live tree that
 * follows something else. */
int op_begin_commit(struct op *op, struct fs *fs, struct view_id transaction);
/* Applies the batch if `result` is 0, and discards it otherwise. Then releases the write lock.
 * Returns `result`, or the error from applying the batch. */
int op_end_write(struct op *op, int result, enum store_claim claim);

/* Sets up an op on a further view, under a lock that the caller holds already. Such an op needs no
 * end. Fails with -ESTALE if the view has gone. */
int op_join(struct op *op, struct fs *fs, struct view_id view);
/* Returns 0 if op_begin_write() would accept the op's view, and -EROFS if not. */
int op_check_writable(const struct op *op);

/* Calls the hook of fs_follow(), if there is one, for the commit of the op's view or the rollback
 * to it. */
int op_announce_switch(struct op *op);

/* Reads the store's wall clock. It needs no lock. */
struct timespec fs_now(const struct fs *fs);

/* Whether the op's view is a serializable transaction. */
static inline bool op_is_serializable(const struct op *op)
{
    return store_view_info(op->view)->flags & VIEW_SERIALIZABLE;
}

/* Whether the op's view is a transaction that fs_prepare_restore() began. */
static inline bool op_is_restore(const struct op *op)
{
    return store_view_info(op->view)->is_restore;
}
/* Whether the op's view is a transaction that fs_draft_undo() began. It is a restore too. */
static inline bool op_is_undo(const struct op *op)
{
    return store_view_info(op->view)->is_undo;
}

#endif
