/* One step of the work that goes on in the background. */
#include "base/arith.h"
#include "log/log.h"
#include "store/background/background.h"
#include "store/locking/locking.h"
#include "store/operations/operations.h"
#include "store/parts.h"
#include "store/public/lifecycle.h"
#include "store/public/maintenance.h"
#include "store/space/space.h"

#define RETRY_DELAY_NS NS_PER_S

enum {
    /* With fewer free segments than this, each is soon used again, so a busy store does not trim
     * them. */
    PLENTY_FREE = 32
};

static int64_t now_ns(const struct store *store)
{
    return store->env->steady_ns(store->env->context);
}

/* Punching a hole can take the host tens of milliseconds, so readers go on meanwhile. It would also
 * wait for a flush, so the sync mutex makes trimming and syncing take turns. */
bool trim_step(struct store *store)
{
    struct log_trim trim;
    pthread_mutex_lock(&store->sync_mutex);
    store_lock_read(store);
    bool has_trimmed = log_trim_begin(store->log, &trim);
    store_unlock_read(store);
    store_lock_write(store);
    if (has_trimmed)
        log_trim_end(store->log, &trim);
    else
        has_trimmed = log_trim_step(store->log);
    store_unlock_write(store);
    pthread_mutex_unlock(&store->sync_mutex);
    return has_trimmed;
}

/* Does one step each of collecting, retiring facts, grooming and copying metadata. Returns the time
 * to wait, or -1. It leaves a sync or a trim to the caller, who must release the lock for those. */
static int64_t step_log(struct store *store, bool *sync, bool *trim)
{
    struct log *log = store->log;
    bool busy = collect_step(store);
    if (store_is_read_only(store))
        return busy ? 0 : -1;
    int retired = facts_retire_step(store, false);
    int groomed = log_groom_step(log, NULL);
    if (groomed > 0 && log_is_running_short(log))
        step_is_urgent();
    int copied = log_metacopy_step(log);
    busy = busy || retired > 0 || groomed > 0 || copied > 0;

    bool unsynced = log_durable_lsn(log) < log_next_lsn(log) || log_has_sync_work(log);
    if (!busy && (!unsynced || log_usage(log, false).free_segments >= PLENTY_FREE))
        busy = *trim = log_can_trim(log);
    if (!unsynced) {
        store->sync_timer.pending_since_ns = 0;
        return busy ? 0 : retired < 0 || groomed < 0 || copied < 0 ? RETRY_DELAY_NS : -1;
    }
    if (store->sync_timer.pending_since_ns == 0)
        store->sync_timer.pending_since_ns = now_ns(store);
    int64_t wait_ns = store->sync_timer.pending_since_ns + STORE_SYNC_DELAY_NS - now_ns(store);
    *sync = wait_ns <= 0 || log_needs_sync(log);
    return busy || *sync ? 0 : wait_ns;
}

/* Writes a sync marker if the last sync has gone without one for a while. Through that delay, a
 * program that syncs without pause gets one marker for many syncs. */
static int64_t sync_marker_step(struct store *store, bool *sync)
{
    if (!log_lacks_sync_marker(store->log)) {
        store->background.sync_marker_due_ns = 0;
        return -1;
    }
    if (store->background.sync_marker_due_ns == 0)
        store->background.sync_marker_due_ns = now_ns(store) + STORE_SYNC_DELAY_NS;
    int64_t wait_ns = store->background.sync_marker_due_ns - now_ns(store);
    if (wait_ns > 0)
        return wait_ns;
    log_write_sync_marker(store->log);
    store->background.sync_marker_due_ns = 0;
    *sync = true;
    return 0;
}

static int64_t step_history(struct store *store)
{
    int64_t wait_ns = -1;
    int result = store_is_read_only(store) ? 0 : points_step(store, &wait_ns);
    return result > 0 ? 0 : result < 0 ? RETRY_DELAY_NS : wait_ns;
}

static int64_t wipe_step(struct store *store, bool *sync)
{
    if (!log_is_wiping(store->log))
        return -1;
    *sync |= log_wipe_step(store->log) == 0;
    return 0;
}

int64_t store_maintain(struct store *store)
{
    bool sync = false;
    bool trim = false;
    store_lock_write(store);
    int64_t wait_ns = step_log(store, &sync, &trim);
    bool is_idle = wait_ns < 0;
    wait_ns = sooner_ns(wait_ns, step_history(store));
    wait_ns = sooner_ns(wait_ns, sync_marker_step(store, &sync));
    wait_ns = sooner_ns(wait_ns, wipe_step(store, &sync));
    wakeup_mark_seen(store, is_idle);
    store_unlock_write(store);
    if (trim)
        trim_step(store);
    /* The log itself reports a failure, and turns the store read-only. */
    if (sync)
        (void)sync_below(store, UINT64_MAX);
    return wait_ns;
}
