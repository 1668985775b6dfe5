/* Collecting, grooming and scrubbing, in the background or on request. These calls take the lock
 * themselves, and are made with no lock held, unless their comment says otherwise. */
#ifndef VOFS_STORE_PUBLIC_MAINTENANCE_H
#define VOFS_STORE_PUBLIC_MAINTENANCE_H

#include "log/log.h"
#include "media/health.h"
#include "store/public/types.h"

/* Does all the work that the collector has left, so that the figures of space are exact. */
void store_collect(struct store *store);
/* Does one step of the collector's work, and further steps until clock_steady_ns() reaches
 * `end_ns`. Returns whether all of the work is done. */
bool store_collect_until(struct store *store, int64_t end_ns);
/* Frees dead versions, grooms, gives the space back to the host, and syncs. */
int store_gc(struct store *store);

/* Does one bounded step of background work: collecting, grooming, copying metadata, making and
 * dropping restore points, wiping, syncing or trimming. Returns the nanoseconds to wait before the
 * next step, or -1 if there is nothing to do before the next change. */
int64_t store_maintain(struct store *store);
/* Does one step of the patrol, which is a slow scrub in the background. Returns the time to wait,
 * as store_maintain() does. */
int64_t store_patrol(struct store *store);
/* Starts a thread that calls store_maintain() and store_patrol() until the store is closed. */
int store_start_worker(struct store *store);

/* Durably enlarges the image while the store is in use. Other calls wait for a few syncs of the
 * host meanwhile. Fails as log_grow() does. */
int store_grow(struct store *store, uint64_t image_bytes, struct error *error);
/* Has the store look after its own space until it is closed. A write that does not fit then grows
 * the image, as long as the host has room to spare. History older than a day holds no more than the
 * live tree does, or 1 GiB if that is more. */
void store_manage_space(struct store *store);
/* While `spares` holds, a write fails with -ENOSPC rather than have history dropped. Deleting in a
 * live view is exempt, and so are the writes to a transaction without `is_edit`. */
void store_spare_history(struct store *store, bool spares);
/* Returns what to format a store with that is to manage its space, and is about to get so many
 * bytes in so many files. The image holds those without growing, and can grow to at least 1 TiB. */
struct flash_params store_params_for(uint64_t bytes, uint64_t files);

/* The progress of a scrub. Start from zeros. */
struct scrub {
    uint32_t next; /* the next segment to test */
    uint32_t segments;
    struct page_findings findings;
};
/* Tests some more segments, and adds to the findings. The scrub is done when `next` has reached
 * `segments`. A store_gc() then rewrites every segment in which a bit was wrong. */
int store_scrub_step(struct store *store, struct scrub *scrub);
/* Sets the rules by which the media tests and retires blocks. */
void store_set_policy(struct store *store, struct media_policy policy);
/* Whether records are lost, or some view has data that the groomer found beyond repair. */
bool store_is_damaged(struct store *store);
/* Sums up the health of the flash. `visit`, unless NULL, gets each block, under the read lock. */
struct media_health store_health(struct store *store, block_visitor *visit, void *context);

/* Reads every sealed page: see log_verify(). This call does not take the lock, and needs the store
 * to itself. */
int store_verify_log(struct store *store, struct log_findings *findings);
/* Checks the invariants of the structures in memory. Returns NULL, or a sentence that describes the
 * broken one. Needs the read lock. */
const char *store_check(const struct store *store);

#endif
