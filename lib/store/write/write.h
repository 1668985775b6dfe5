/* Writing: a batch becomes one atomic group in the log, and then chain entries in the index. This
 * subsystem has no state of its own. Callers hold the write lock.
 *
 * 1. Whatever can fail happens before a group is published, so readers see all of it or nothing.
 * 2. Nothing here collects versions or drops history to make room.
 *
 * There are two ways to apply a batch. store_apply(), in operations/, may drop a restore point to
 * make room. Dropping a point takes a batch too, and that one goes through batch_apply_control()
 * here, which by invariant 2 cannot lead to another drop. */
#ifndef VOFS_STORE_WRITE_WRITE_H
#define VOFS_STORE_WRITE_WRITE_H

#include "store/public/write.h"
#include "store/versions/versions.h"

/* --- Facts in batches: facts.c --- */

/* Adds a change that writes a fact about the container. */
void batch_put_fact(struct batch *batch, const struct container *about, const struct fact *fact);
/* Adds a change that deletes the fact, if a fact with exactly these fields exists. */
void batch_delete_fact(struct batch *batch, const struct container *about, const struct fact *fact);
/* Adds a change mark, if the store was ever mirrored. A user's change needs one if the groomer can
 * erase all its records, as with a deletion, since store_changes_since() must still count it. */
void batch_mark_change(struct batch *batch, const struct container *about);

/* --- Groups: group.c --- */

/* The records of a batch, before they are appended. They point into the batch. */
struct pending_group {
    struct log_record *records;
    size_t count;
    struct view *view;        /* the view of the first change, or NULL for an empty batch */
    struct buffer compressed; /* holds the payloads that were compressed */
    /* The next three members are for the changes of batch_copy(). */
    uint8_t *copied;  /* the payloads of the first ones; those of the others are NULL */
    uint8_t *scratch; /* twice as long as the longest value */
    bool is_in_parts; /* some payloads are NULL, and are read as the group is appended */
};

/* Makes a record of each change, after adding a change mark to a batch that needs one. Returns 0,
 * -ENOMEM, the batch's own error, or that of copies_encode(). The group needs group_free() in any
 * case. */
int group_encode(struct store *store, struct batch *batch, struct pending_group *group);
/* Appends a group that is not empty, tells the change feed, and publishes the group in the index.
 * The caller has just made room with log_make_room(). After a failure the index is unchanged. */
int group_write(struct store *store, struct batch *batch, struct pending_group *group);
/* Frees the group's memory, but not the batch that it was made from. */
void group_free(struct pending_group *group);

/* Applies and frees a batch that changes only FACTS_CONTAINER. The effect and the errors are those
 * of store_apply() with CLAIM_CONTROL, which is exempt from the budget. */
int batch_apply_control(struct store *store, struct batch *batch);

/* --- The changes of batch_copy(): copies.c --- */

/* Reads the source of each copy, and sets the lengths and flags of its record. Only the first few
 * MiB of payloads are kept. If there are more, it syncs the log, and sets `is_in_parts`. Returns 0,
 * -EINVAL if a block is absent, -ENOMEM, or the error of a read or of the sync. */
int copies_encode(struct store *store, const struct batch *batch, struct pending_group *group);
/* Appends a group that `is_in_parts`, and tells the change feed of each record. After a failure
 * none of the group counts, and the log is read-only. */
int copies_append(struct store *store, const struct batch *batch, struct pending_group *group);

/* --- Ending views: drop.c --- */

/* Adds the fact of a transaction's commit or abort. Returns the stamp, for stamp_set_outcome() once
 * the batch is applied. Without memory it returns NULL, and the batch will fail. */
struct stamp *batch_put_outcome(struct batch *batch, const struct view *transaction,
                                struct outcome outcome);
/* Drops any view but the live one or a base, in one group with the facts that are already in
 * `batch`. Frees the batch, and on success the view. */
int view_drop(struct view *view, struct batch *batch);

#endif
