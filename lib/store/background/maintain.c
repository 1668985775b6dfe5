/* Syncing, and the work that goes on in the background. */
#include "base/arith.h"
#include "store/internal.h"

#define RETRY_DELAY_NS NS_PER_S

enum {
    /* With fewer free segments than this they are soon used again, so a busy store keeps them. */
    PLENTY_FREE = 32,
    /* A closed segment is sealed by one sync, and an emptied one is free after two. A third
     * writes the other copy of its label, and then it can be trimmed. */
    SYNCS_TO_SETTLE = 3,
    /* The first round erases dead values, which kills tombstones for the second. */
    GC_ROUNDS = 2,
};

static int64_t now_ns(const struct store *store)
{
    return store->env->steady_ns(store->env->context);
}

int sync_below(struct store *store, lsn_t lsn)
{
    pthread_mutex_lock(&store->sync_mutex);
    store_lock_write(store);
    int result = 0;
    if (log_durable_lsn(store->log) < lsn) {
        struct log_sync sync;
        store->pending_since_ns = now_ns(store);
        if (store->tap && log_is_writable(store->log))
            store->tap->syncing(store->tap->context, log_next_lsn(store->log),
                                log_durable_lsn(store->log));
        result = log_sync_begin(store->log, &sync);
        if (result == 0) {
            store_unlock_write(store);
            result = log_sync_wait(store->log);
            store_lock_write(store);
            result = log_sync_end(store->log, &sync, result);
        }
    }
    store_unlock_write(store);
    pthread_mutex_unlock(&store->sync_mutex);
    return result;
}

static int sync_regardless(struct store *store)
{
    return sync_below(store, UINT64_MAX);
}

int store_sync(struct store *store)
{
    store_lock_read(store);
    lsn_t lsn = log_next_lsn(store->log);
    bool durable = log_durable_lsn(store->log) >= lsn;
    const struct store_tap *tap = store->tap;
    store_unlock_read(store);
    int result = durable ? store_check_image(store) : sync_below(store, lsn);
    return result == 0 && tap ? tap->synced(tap->context, lsn) : result;
}

static int retire_step(struct store *store, bool eager)
{
    int result = stamps_retire_step(store);
    return result != 0 ? result : branches_retire_step(store, eager);
}

/* A hole can take the host tens of milliseconds, so readers go on meanwhile. It would also wait for
 * a flush, so the two take turns. */
static bool trim_step(struct store *store)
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

static int64_t step(struct store *store, bool *sync, bool *trim)
{
    struct log *log = store->log;
    bool busy = collect_step(store);
    if (store_is_read_only(store))
        return busy ? 0 : -1;
    int retired = retire_step(store, false);
    int groomed = log_groom_step(log, NULL);
    if (groomed > 0 && log_is_running_short(log))
        step_is_urgent();
    int echoed = log_echo_step(log);
    busy = busy || retired > 0 || groomed > 0 || echoed > 0;

    bool unsynced = log_durable_lsn(log) < log_next_lsn(log) || log_is_settling(log);
    if (!busy && (!unsynced || log_usage(log, false).free_segments >= PLENTY_FREE))
        busy = *trim = log_can_trim(log);
    if (!unsynced) {
        store->pending_since_ns = 0;
        return busy ? 0 : retired < 0 || groomed < 0 || echoed < 0 ? RETRY_DELAY_NS : -1;
    }
    if (store->pending_since_ns == 0)
        store->pending_since_ns = now_ns(store);
    int64_t wait_ns = store->pending_since_ns + STORE_SYNC_DELAY_NS - now_ns(store);
    *sync = wait_ns <= 0 || log_needs_sync(log);
    return busy || *sync ? 0 : wait_ns;
}

/* A program that syncs without pause gets one note for many syncs. */
static int64_t witness_step(struct store *store, bool *sync)
{
    if (!log_lacks_witness(store->log)) {
        store->witness_due_ns = 0;
        return -1;
    }
    if (store->witness_due_ns == 0)
        store->witness_due_ns = now_ns(store) + STORE_SYNC_DELAY_NS;
    int64_t wait_ns = store->witness_due_ns - now_ns(store);
    if (wait_ns > 0)
        return wait_ns;
    log_witness(store->log);
    store->witness_due_ns = 0;
    *sync = true;
    return 0;
}

static int64_t tend_history(struct store *store)
{
    int64_t wait_ns = -1;
    int result = store_is_read_only(store) ? 0 : history_step(store, &wait_ns);
    return result > 0 ? 0 : result < 0 ? RETRY_DELAY_NS : wait_ns;
}

int64_t store_maintain(struct store *store)
{
    bool sync = false;
    bool trim = false;
    store_lock_write(store);
    int64_t wait_ns = step(store, &sync, &trim);
    store->worker_rests = wait_ns < 0;
    wait_ns = sooner_ns(wait_ns, tend_history(store));
    wait_ns = sooner_ns(wait_ns, witness_step(store, &sync));
    store->worker_saw_lsn = log_next_lsn(store->log);
    store->worker_saw_segments = log_usage(store->log, false).opened_segments;
    store_unlock_write(store);
    if (trim)
        trim_step(store);
    /* A failure has been reported, and turns the store read-only. */
    if (sync)
        (void)sync_regardless(store);
    return wait_ns;
}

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

/* Takes steps until none is left before the next sync. */
static int gc_steps(struct store *store, const struct log_sweep *sweep, bool *groomed)
{
    int result;
    do {
        step_begin(store);
        store_lock_write(store);
        result = collect_step(store) ? 1 : retire_step(store, true);
        if (result == 0) {
            result = log_groom_step(store->log, sweep);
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
    struct log_sweep sweep;
    store_collect(store);
    store_lock_write(store);
    while (collect_step(store))
        continue;
    collect_forks(store);
    int result = log_sweep_begin(store->log, stamps_oldest_aborted(store), &sweep);
    store_unlock_write(store);
    for (int idle_syncs = 0; result == 0 && idle_syncs < SYNCS_TO_SETTLE; idle_syncs++) {
        bool swept = false;
        result = sync_regardless(store);
        if (result == 0)
            result = gc_steps(store, &sweep, &swept);
        if (swept)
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
