/* The calls that change a store: applying a batch within the budget, creating containers and views,
 * commit, update, rollback, shelving and purge. Callers hold the write lock.
 *
 * 1. An operation allocates what it needs, writes its facts as one group, and only then changes the
 *    tree of versions, which cannot fail. No operation copies data of its own accord.
 * 2. A container's `state` is always the fact that was last written for it.
 * 3. A write fails for lack of space only after the background's work has been done for it. */
#ifndef VOFS_STORE_OPERATIONS_OPERATIONS_H
#define VOFS_STORE_OPERATIONS_OPERATIONS_H

#include "store/parts.h"
#include "store/public/write.h"
#include "store/versions/versions.h"

/* A restore point is made this long after the first change that no point has. */
#define POINT_PERIOD_NS (10 * NS_PER_S)

/* --- Starting a wipe: wipe.c --- */

/* Frees all that no view sees. */
void collect_everything(struct store *store);
/* Tells a mirror to wipe at the next sync, if the store has ever had one. All that it is to wipe
 * must be dead before the lock is released. Fails with -EPROTONOSUPPORT if it is too old, or as
 * store_apply() does. */
int wipe_mark_for_mirror(struct store *store);
/* Starts the wipe that the log requires, or starts it over. */
void wipe_start(struct store *store);

/* --- Containers: container.c --- */

/* Adds a container to the store, in memory only. It has a root version, and its live view is not
 * yet placed. Returns NULL without memory. */
struct container *container_new(struct store *store, uint32_t id);
/* Takes the container out of the store and frees it. Its chain entries go only with their pool. */
void container_free(struct container *container);
/* Applies and frees the batch, in one group with a new `state` for the container. On success the
 * container takes that state. Fails as store_apply() does. */
int container_update(struct container *container, struct fact *state, struct batch *batch,
                     enum store_claim claim);

/* --- Changes to the live view: live_changes.c --- */

/* Records a change to the live view, and starts the timer for the next restore point. `is_seen` is
 * false if the change only frees what no user can reach. */
void live_view_on_change(struct container *container, bool is_seen);
/* Starts the clocks of a container that was just loaded, and finds out whether its live view
 * differs from its last restore point. */
void live_changes_load(struct container *container);

/* --- The two halves of a commit: view_changes.c --- */

struct pending_commit {
    struct fact state;
    struct outcome outcome;
    struct stamp *stamp;
    struct view *point; /* or NULL */
};
/* Adds the facts of the transaction's commit to `last`, which keeps any failure. The caller may add
 * more, and then calls commit_finish(). */
void commit_prepare(struct view *transaction, struct batch *last, enum point_cause cause,
                    struct pending_commit *commit);
/* Works as commit_prepare() does, but the commit gets no time and no restore point. */
void commit_prepare_untimed(struct view *transaction, struct batch *last,
                            struct pending_commit *commit);
/* Places a new view on the version and lists it, once its fact is written. */
void view_install(struct view *view, struct version *version);
/* Writes the group, and returns as store_commit() does. */
int commit_finish(struct view *transaction, struct batch *last, struct pending_commit *commit);
/* A version number that nothing else has. It is set aside for each transaction that begins on the
 * base of another, in case that one is committed on a side branch. */
static inline version_t spare_version_of(const struct view *part)
{
    return part->info.id.number + 1;
}

/* --- Restore points by the timer: view_changes.c and timer.c --- */

/* Makes a point with CAUSE_TIME. It drops no history for that, so it may fail with -ENOSPC. */
int point_create(struct container *container);
/* Makes a point now, if history is kept and the live view has changed since the last one. Lack of
 * space is no error. */
int point_create_if_changed(struct container *container);
/* Drops one view of history, or makes one point that is due. Returns 1 if it did, 0 or an error.
 * After 0, `*wait_ns` is the time until either is due, or -1 if neither is. */
int points_step(struct store *store, int64_t *wait_ns);

/* --- Floors for ctimes: ctime_floor.c --- */

/* Adds a floor to the batch of a rollback whose first version is `start`, and makes it the pending
 * one. Adds none if the mirror is too old for floors. */
void ctime_floor_prepare(struct container *container, version_t start, struct batch *batch);
/* Reads the container's floors while the store is opened. Returns 0 or -ENOMEM. */
int ctime_floors_load(struct container *container);

#endif
