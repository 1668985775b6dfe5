/* Space: which bytes only history holds, freeing what no view sees, and whether a write fits. The
 * totals are kept by index/, and the work to be done is listed by versions/. Only growth writes to
 * the flash. Callers hold the write lock, or the read lock for calls that only look.
 *
 * 1. Every step of the collector leaves each view seeing what it saw before.
 * 2. While the collector is idle, each chain entry's `hidden` mask is exact, and so is
 *    history_bytes.
 * 3. The budget keeps enough in reserve to delete every object, even if snapshots hold them all. */
#ifndef VOFS_STORE_SPACE_SPACE_H
#define VOFS_STORE_SPACE_SPACE_H

#include "store/index/index.h"
#include "store/public/write.h"

/* The collector measures its work in units, of which passing one chain entry takes one. */
enum {
    COLLECT_STEP_WORK = 32768, /* the work of one step */
    COLLECT_OBJECT_WORK = 64,  /* the work of fetching one object */
};

enum {
    /* collect_forks() keeps the blocks that are overwritten only below so many nested forks. The
     * accounting counts a block as used if more tips than this descend from it. */
    FORK_DEPTH_MAX = 32
};

/* --- The accounting of history: accounting.c --- */

/* Marks as hidden what a newly written entry overwrites within its span, and at a fork what the
 * other branches have overwritten too. */
void accounting_on_write(const struct chain_entry *entry);
/* Computes the `hidden` masks of the object's whole chain anew. Returns the units of work done. */
int64_t accounting_update_object(const struct object *object);
/* Updates stale spans, and does one step's worth of the accounting that they need. Returns false if
 * there was nothing to do. */
bool accounting_step(struct store *store);

/* --- The collector: collect.c --- */

/* Frees a bounded number of chain entries that no view sees. If the dead list is empty, does
 * accounting_step() instead. Returns false if there was nothing to do. */
bool collect_step(struct store *store);

/* Whether collect_step() has nothing to do. */
static inline bool collector_is_idle(const struct store *store)
{
    return LIST_EMPTY(&store->versions.dead_list) && !store->versions.needs_accounting;
}

/* At each fork without a view, frees the blocks that every branch has overwritten. The work is not
 * bounded, and the dead list must be empty. */
void collect_forks(struct store *store);

/* --- The budget: budget.c --- */

/* The space that one group of records asks for. */
struct demand {
    uint64_t bytes;         /* for the records themselves */
    uint64_t reserve_bytes; /* for deleting them later */
    enum store_claim claim;
    bool can_wait; /* as in struct batch */
};

/* The bytes that must be freed before the demand fits within its claim, or 0 if it fits now. */
uint64_t budget_shortfall(const struct store *store, const struct demand *demand);
/* Whether a demand with a shortfall may go ahead regardless, on the part of the delete reserve that
 * is kept for objects that only history holds. */
bool budget_can_borrow(const struct store *store, const struct demand *demand);

/* --- Growth of a store that manages its space: growth.c --- */

/* Turns that on. */
void growth_start(struct store *store);
/* Grows the image if the demand would leave it crowded, and the host has room. If that fails, the
 * demand meets the budget as it is. */
void growth_on_demand(struct store *store, const struct demand *demand);

#endif
