/* Purging objects from every view, and wiping dead bytes from the image.
 *
 * A purge is the one change that reaches into snapshots. It writes a replacement for each record,
 * under that record's own stamp, which makes the original dead. A *wipe* then erases all that is
 * dead from the image, and has the mirror do the same. The next open finishes a wipe that a crash
 * or a close has cut short. */
#ifndef VOFS_STORE_PUBLIC_PURGE_H
#define VOFS_STORE_PUBLIC_PURGE_H

#include "base/buffer.h"
#include "log/log.h"
#include "store/public/types.h"

/* What is to become of some families. */
struct store_purge {
    const struct buffer *owners; /* uint64_t, without repeats */
    /* Whether a member is to go. The others stay as they are. */
    bool (*removes)(const struct store_key *member);
    /* Changes one value of a head in place, and returns the new length. The value lies in a block
     * of its own, which it may fill. */
    uint32_t (*edit)(uint8_t value[STORE_BLOCK_BYTES], uint32_t length);
};
/* Changes every version of the families in one atomic step, and starts a wipe. It drops no history
 * to find room. Needs the write lock.
 *
 * Returns 0, -EPROTONOSUPPORT if the mirror is too old to wipe, -EBADMSG if damage hides a record's
 * stamp, or an error of store_apply(). After a failure every view is as it was. */
int store_purge(struct container *container, const struct store_purge *purge);
/* The number of purges that have changed anything since the store was opened. Whoever reads a snapshot over several holds of
 * the lock can tell by it that the snapshot may have changed. Needs the read lock. */
uint64_t store_purge_count(const struct store *store);
/* Whether the flash still has any record of this object, even one that no view sees. Needs the read
 * lock. */
bool store_has_trace(const struct view *view, const struct store_key *key);

/* --- These calls take the lock themselves. --- */

/* Starts a wipe without a purge. A mirror that is too old to wipe is left out. */
int store_start_wipe(struct store *store);
/* Works on the wipe until clock_steady_ns() reaches `end_ns`, as the worker also does. Returns 1 if
 * it is still under way, 0 if it has ended, or the error of log_wipe_step() that has stopped it. */
int store_wipe_until(struct store *store, int64_t end_ns, struct log_wipe_status *status);
/* Whether a wipe has begun and not ended, so that the image may still have purged bytes. */
bool store_requires_wipe(struct store *store);

#endif
