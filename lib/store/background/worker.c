/* The thread that does the background work. With nothing to do it only checks the image. */
#include "base/arith.h"
#include "base/thread.h"
#include "store/internal.h"

#include <stdatomic.h>
#include <time.h>

/* The call that leaves work for the collector is about to sync, and should not have to wait for the
 * lock behind a walk over all versions. */
#define COLLECT_DELAY_NS (10 * NS_PER_MS)

#define IMAGE_CHECK_NS (2 * NS_PER_S)

/* Returns false when it is time to stop. */
static bool rest(struct worker *worker, int64_t wait_ns)
{
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    int64_t end_ns = until.tv_nsec + wait_ns;
    until = (struct timespec){until.tv_sec + end_ns / NS_PER_S, end_ns % NS_PER_S};

    pthread_mutex_lock(&worker->mutex);
    int timed_out = wait_ns == 0;
    while (!timed_out && !worker->woken && !worker->stopping)
        timed_out = wait_ns < 0 ? pthread_cond_wait(&worker->wake, &worker->mutex)
                                : pthread_cond_timedwait(&worker->wake, &worker->mutex, &until);
    worker->woken = false;
    bool go_on = !worker->stopping;
    pthread_mutex_unlock(&worker->mutex);
    bool collects = atomic_exchange(&worker->has_to_collect, false);
    if (wait_ns != 0 && collects && go_on)
        nanosleep(&(struct timespec){.tv_nsec = COLLECT_DELAY_NS}, NULL);
    return go_on;
}

static void *run(void *context)
{
    struct store *store = context;
    for (bool goes_on = true; goes_on;) {
        step_begin(store);
        int64_t wait_ns = store_maintain(store);
        wait_ns = sooner_ns(wait_ns, store_patrol(store));
        if (store_check_image(store) == 0)
            wait_ns = sooner_ns(wait_ns, IMAGE_CHECK_NS);
        step_end(store);
        goes_on = rest(&store->worker, wait_ns);
    }
    return NULL;
}

int store_start_worker(struct store *store)
{
    struct worker *worker = &store->worker;
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&worker->wake, &attributes);
    pthread_condattr_destroy(&attributes);
    pthread_mutex_init(&worker->mutex, NULL);

    store_lock_write(store);
    int result = thread_start(&worker->thread, run, store);
    worker->started = result == 0;
    store_unlock_write(store);
    return result;
}

static void wake(struct worker *worker, bool stop)
{
    pthread_mutex_lock(&worker->mutex);
    worker->woken = true;
    worker->stopping |= stop;
    pthread_cond_signal(&worker->wake);
    pthread_mutex_unlock(&worker->mutex);
}

void worker_notify(struct store *store)
{
    if (!store->worker.started)
        return;
    uint64_t segments = log_usage(store->log, false).opened_segments;
    bool unsynced =
        store->worker_saw_lsn != log_next_lsn(store->log) || log_is_settling(store->log);
    if ((store->worker_rests && unsynced) || store->worker_saw_segments != segments ||
        !collector_is_idle(store)) {
        store->worker.has_to_collect = !collector_is_idle(store);
        store->worker_rests = false;
        store->worker_saw_segments = segments;
        wake(&store->worker, false);
    }
}

void worker_alert(void *context)
{
    struct store *store = context;
    if (store->worker.started)
        wake(&store->worker, false);
}

void worker_stop(struct store *store)
{
    struct worker *worker = &store->worker;
    if (!worker->started)
        return;
    wake(worker, true);
    pthread_join(worker->thread, NULL);
    store_lock_write(store);
    worker->started = false;
    store_unlock_write(store);
    pthread_cond_destroy(&worker->wake);
    pthread_mutex_destroy(&worker->mutex);
}
