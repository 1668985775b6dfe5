/* The store's lock, and how long work shares it with calls.
 *
 * Releasing the lock between steps is not enough. A call may take the lock once for each of many
 * files, and would wait for a step every time. A step that has kept a call waiting is therefore
 * followed by a pause as long as the step itself, in which no thread begins another. */
#include "base/arith.h"
#include "store/locking/locking.h"
#include "store/parts.h"
#include "store/public/lifecycle.h"

#include <time.h>

/* The pause is limited, because a step can also be long from waiting for a flush without the
 * lock. */
#define PAUSE_NS_MAX (5 * NS_PER_MS)

static _Thread_local struct step {
    bool is_running, is_urgent;
    int64_t start_ns;
    uint64_t waits_ended;
} step;

void locks_init(struct store *store)
{
    pthread_rwlockattr_t attributes;
    pthread_rwlockattr_init(&attributes);
    pthread_rwlockattr_setkind_np(&attributes, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(&store->lock, &attributes);
    pthread_rwlockattr_destroy(&attributes);
    pthread_mutex_init(&store->sync_mutex, NULL);
}

void locks_destroy(struct store *store)
{
    pthread_rwlock_destroy(&store->lock);
    pthread_mutex_destroy(&store->sync_mutex);
}

static void await_lock(struct store *store, int (*take)(pthread_rwlock_t *lock))
{
    store->sharing.waits_begun += !step.is_running;
    take(&store->lock);
    store->sharing.waits_ended += !step.is_running;
}

void store_lock_read(struct store *store)
{
    if (pthread_rwlock_tryrdlock(&store->lock) != 0)
        await_lock(store, pthread_rwlock_rdlock);
}

void store_lock_write(struct store *store)
{
    if (pthread_rwlock_trywrlock(&store->lock) != 0)
        await_lock(store, pthread_rwlock_wrlock);
}

void store_unlock_read(struct store *store)
{
    pthread_rwlock_unlock(&store->lock);
}

void store_unlock_write(struct store *store)
{
    wakeup_if_needed(store);
    pthread_rwlock_unlock(&store->lock);
    flash_push(store->flash);
}

void step_begin(struct store *store)
{
    for (int64_t left_ns; (left_ns = store->sharing.pause_end_ns - clock_steady_ns()) > 0;)
        nanosleep(&(struct timespec){.tv_nsec = left_ns}, NULL);
    step = (struct step){true, false, clock_steady_ns(), store->sharing.waits_ended};
}

void step_is_urgent(void)
{
    step.is_urgent = true;
}

void step_end(struct store *store)
{
    step.is_running = false;
    if (step.is_urgent || store->sharing.waits_begun == step.waits_ended)
        return;
    int64_t now_ns = clock_steady_ns();
    store->sharing.pause_end_ns = now_ns + sooner_ns(now_ns - step.start_ns, PAUSE_NS_MAX);
}
