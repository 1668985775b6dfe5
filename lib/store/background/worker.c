/* The thread that does the background work. With nothing else to do, it only checks the image. */
#include "base/arith.h"
#include "base/thread.h"
#include "store/background/background.h"
#include "store/locking/locking.h"
#include "store/parts.h"
#include "store/public/lifecycle.h"
#include "store/public/maintenance.h"

#define IMAGE_CHECK_NS (2 * NS_PER_S)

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
        goes_on = wakeup_wait(&store->wakeup, wait_ns);
    }
    return NULL;
}

int store_start_worker(struct store *store)
{
    struct wakeup *wakeup = &store->wakeup;
    wakeup_init(wakeup);
    store_lock_write(store);
    int result = thread_start(&store->background.worker, run, store);
    wakeup->has_worker = result == 0;
    store_unlock_write(store);
    return result;
}

void worker_stop(struct store *store)
{
    struct wakeup *wakeup = &store->wakeup;
    if (!wakeup->has_worker)
        return;
    wakeup_signal(wakeup, true);
    pthread_join(store->background.worker, NULL);
    store_lock_write(store);
    wakeup->has_worker = false;
    store_unlock_write(store);
    wakeup_destroy(wakeup);
}
