/* Background work: the worker thread, the steps that it takes, gc, and the store's side of
 * grooming.
 *
 * 1. Work comes in bounded steps, which any thread may take, so that tests need no worker.
 * 2. Moving a record changes neither its LSN nor its stamp, and no view can tell that it moved. */
#ifndef VOFS_STORE_BACKGROUND_BACKGROUND_H
#define VOFS_STORE_BACKGROUND_BACKGROUND_H

#include "store/parts.h"

/* Ends the worker thread and waits for it, if there is one. No lock may be held. */
void worker_stop(struct store *store);

/* Gives one free segment back to the host. Returns whether it did. No lock may be held. */
bool trim_step(struct store *store);

/* Finishes a wipe that an earlier open has left. A failure is only reported, since the store is
 * usable all the same. No lock may be held. */
void wipe_resume(struct store *store);

/* Deletes a few commit, abort or rollback facts that no longer have any effect. Finding such
 * rollback facts takes a look at every version, so unless `eager` that is done at most once a
 * second. Returns 1 if it changed any fact, 0 or an error. Needs the write lock. */
int facts_retire_step(struct store *store, bool eager);

/* The log's `move` callback, with the store as its context. Copies the record's live blocks to the
 * end of the log, and marks those that cannot be read as lost. Runs under the write lock. */
int move_record(void *context, const struct log_record *record);
/* The log's callback for choosing the payloads that a metadata copy includes. It chooses the live
 * records that were written as whole values. */
bool record_is_metadata(void *context, const struct log_record *record);

#endif
