/* The signal on which the worker sleeps, and the test for whether it has new work. */
#include "base/arith.h"
#include "log/log.h"
#include "store/locking/locking.h"
#include "store/parts.h"
#include "store/space/space.h"

#include <stdatomic.h>
#include <time.h>

/* The worker waits this long before it starts to collect. The call that left the work is about to
 * sync, and should not have to wait for the lock behind a walk over all versions. */
#define COLLECT_DELAY_NS (10 * NS_PER_MS)

void wakeup_init(struct wakeup *wakeup)
{
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&wakeup->condition, &attributes);
    pthread_condattr_destroy(&attributes);
    pthread_mutex_init(&wakeup->mutex, NULL);
}

void wakeup_destroy(struct wakeup *wakeup)
{
    pthread_cond_destroy(&wakeup->condition);
    pthread_mutex_destroy(&wakeup->mutex);
}

bool wakeup_wait(struct wakeup *wakeup, int64_t wait_ns)
{
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    int64_t end_ns = until.tv_nsec + wait_ns;
    until = (struct timespec){until.tv_sec + end_ns / NS_PER_S, end_ns % NS_PER_S};

    pthread_mutex_lock(&wakeup->mutex);
    int timed_out = wait_ns == 0;
    while (!timed_out && !wakeup->woken && !wakeup->stopping)
        timed_out = wait_ns < 0
                        ? pthread_cond_wait(&wakeup->condition, &wakeup->mutex)
                        : pthread_cond_timedwait(&wakeup->condition, &wakeup->mutex, &until);
    wakeup->woken = false;
    bool go_on = !wakeup->stopping;
    pthread_mutex_unlock(&wakeup->mutex);
    bool collects = atomic_exchange(&wakeup->has_to_collect, false);
    if (wait_ns != 0 && collects && go_on)
        nanosleep(&(struct timespec){.tv_nsec = COLLECT_DELAY_NS}, NULL);
    return go_on;
}

void wakeup_signal(struct wakeup *wakeup, bool stop)
{
    pthread_mutex_lock(&wakeup->mutex);
    wakeup->woken = true;
    wakeup->stopping |= stop;
    pthread_cond_signal(&wakeup->condition);
    pthread_mutex_unlock(&wakeup->mutex);
}

void wakeup_mark_seen(struct store *store, bool is_idle)
{
    store->wakeup.is_idle = is_idle;
    store->wakeup.seen_lsn = log_next_lsn(store->log);
    store->wakeup.seen_segments = log_usage(store->log, false).opened_segments;
}

void wakeup_if_needed(struct store *store)
{
    if (!store->wakeup.has_worker)
        return;
    uint64_t segments = log_usage(store->log, false).opened_segments;
    bool unsynced =
        store->wakeup.seen_lsn != log_next_lsn(store->log) || log_has_sync_work(store->log);
    if ((store->wakeup.is_idle && unsynced) || store->wakeup.seen_segments != segments ||
        !collector_is_idle(store)) {
        store->wakeup.has_to_collect = !collector_is_idle(store);
        store->wakeup.is_idle = false;
        store->wakeup.seen_segments = segments;
        wakeup_signal(&store->wakeup, false);
    }
}

void wakeup_now(void *context)
{
    struct store *store = context;
    if (store->wakeup.has_worker)
        wakeup_signal(&store->wakeup, false);
}
