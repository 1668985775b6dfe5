/* Doing the background's work at once, on request. */
#include "log/log.h"
#include "store/background/background.h"
#include "store/locking/locking.h"
#include "store/operations/operations.h"
#include "store/parts.h"
#include "store/public/lifecycle.h"
#include "store/public/maintenance.h"
#include "store/space/space.h"
#include "store/versions/versions.h"

enum {
    /* A closed segment is sealed by one sync, and an emptied one is free after two. A third sync
     * writes the other copy of its label, and then the segment can be trimmed. */
    SYNCS_TO_SETTLE = 3,
    /* The first round erases dead values, which lets the second drop their tombstones. */
    GC_ROUNDS = 2,
};

bool store_collect_until(struct store *store, int64_t end_ns)
{
    store_lock_read(store);
    bool more = !collector_is_idle(store);
    store_unlock_read(store);
    for (bool is_first = true; more && (is_first || clock_steady_ns() < end_ns); is_first = false) {
        step_begin(store);
        store_lock_write(store);
        more = collect_step(store) && !collector_is_idle(store);
        store_unlock_write(store);
        step_end(store);
    }
    return !more;
}

void store_collect(struct store *store)
{
    (void)store_collect_until(store, INT64_MAX);
}

/* Collects, grooms and trims until nothing more can be done before the next sync. */
static int gc_steps(struct store *store, const struct log_groom_pass *pass, bool *groomed)
{
    int result;
    do {
        step_begin(store);
        store_lock_write(store);
        result = collect_step(store) ? 1 : facts_retire_step(store, true);
        if (result == 0) {
            result = log_groom_step(store->log, pass);
            *groomed |= result > 0;
        }
        store_unlock_write(store);
        if (result == 0)
            result = trim_step(store);
        step_end(store);
    } while (result > 0);
    return result;
}

static int gc_round(struct store *store)
{
    struct log_groom_pass pass;
    store_collect(store);
    store_lock_write(store);
    collect_everything(store);
    int result = log_groom_pass_begin(store->log, stamps_oldest_aborted(store), &pass);
    store_unlock_write(store);
    for (int idle_syncs = 0; result == 0 && idle_syncs < SYNCS_TO_SETTLE; idle_syncs++) {
        bool groomed = false;
        result = sync_below(store, UINT64_MAX);
        if (result == 0)
            result = gc_steps(store, &pass, &groomed);
        if (groomed)
            idle_syncs = -1;
    }
    return result;
}

int store_gc(struct store *store)
{
    int result = 0;
    for (int round = 0; round < GC_ROUNDS && result == 0; round++)
        result = gc_round(store);
    return result < 0 ? result : store_sync(store);
}
