/* The thread that does the background work.
 *
 * While anything happens, it also checks the image every IMAGE_CHECK_NS. After one such period in
 * which nothing has happened, it has the host watch the image instead, and sleeps until there is
 * work. Only on a host that cannot watch does it go on checking. */
#include "base/arith.h"
#include "base/thread.h"
#include "store/background/background.h"
#include "store/locking/locking.h"
#include "store/parts.h"
#include "store/public/lifecycle.h"
#include "store/public/maintenance.h"

#include <errno.h>

#define IMAGE_CHECK_NS (2 * NS_PER_S)

static void *run(void *context)
{
    struct store *store = context;
    bool is_quiet = false;
    for (enum wakeup_cause cause = WAKEUP_EVENT; cause != WAKEUP_STOP;) {
        step_begin(store);
        int64_t wait_ns = store_maintain(store);
        wait_ns = sooner_ns(wait_ns, store_patrol(store));
        bool is_idle = wait_ns < 0 || wait_ns > IMAGE_CHECK_NS;
        /* The watch begins before the check, so that no change falls between the two. */
        int watch = is_idle && is_quiet ? flash_watch_image(store->flash) : -EAGAIN;
        if (store_check_image(store) < 0)
            watch = -ENODEV;
        else if (watch < 0 && watch != -ENODEV)
            wait_ns = sooner_ns(wait_ns, IMAGE_CHECK_NS);
        step_end(store);
        cause = wakeup_wait(&store->wakeup, wait_ns, watch);
        is_quiet = is_idle && cause == WAKEUP_TIME;
    }
    return NULL;
}

int store_start_worker(struct store *store)
{
    struct wakeup *wakeup = &store->wakeup;
    int result = wakeup_init(wakeup);
    if (result < 0)
        return result;
    store_lock_write(store);
    result = thread_start(&store->background.worker, run, store);
    wakeup->has_worker = result == 0;
    store_unlock_write(store);
    if (result < 0)
        wakeup_destroy(wakeup);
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
