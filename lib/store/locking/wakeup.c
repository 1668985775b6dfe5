/* The signal on which the worker sleeps, and the test for whether it has new work. */
#include "base/arith.h"
#include "log/log.h"
#include "store/locking/locking.h"
#include "store/parts.h"
#include "store/space/space.h"

#include <errno.h>
#include <poll.h>
#include <stdatomic.h>
#include <sys/eventfd.h>
#include <time.h>
#include <unistd.h>

/* The worker waits this long before it starts to collect. The call that left the work is about to
 * sync, and should not have to wait for the lock behind a walk over all versions. */
#define COLLECT_DELAY_NS (10 * NS_PER_MS)

int wakeup_init(struct wakeup *wakeup)
{
    wakeup->event = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    return wakeup->event < 0 ? -errno : 0;
}

void wakeup_destroy(struct wakeup *wakeup)
{
    close(wakeup->event);
}

/* The event is drained before `woken` is cleared. A signal in between is not lost, since the worker
 * is about to take a step. */
enum wakeup_cause wakeup_wait(struct wakeup *wakeup, int64_t wait_ns, int watched)
{
    struct pollfd events[] = {{.fd = wakeup->event, .events = POLLIN},
                              {.fd = watched, .events = POLLIN}};
    struct timespec wait = {wait_ns / NS_PER_S, wait_ns % NS_PER_S};
    int ready = ppoll(events, watched < 0 ? 1 : 2, wait_ns < 0 ? NULL : &wait, NULL);
    if (ready > 0 && events[0].revents != 0) {
        (void)eventfd_read(wakeup->event, &(eventfd_t){0});
        wakeup->woken = false;
    }
    if (wakeup->stopping)
        return WAKEUP_STOP;
    if (atomic_exchange(&wakeup->has_to_collect, false) && wait_ns != 0)
        nanosleep(&(struct timespec){.tv_nsec = COLLECT_DELAY_NS}, NULL);
    return ready == 0 ? WAKEUP_TIME : WAKEUP_EVENT;
}

void wakeup_signal(struct wakeup *wakeup, bool stop)
{
    if (stop)
        wakeup->stopping = true;
    if (!atomic_exchange(&wakeup->woken, true))
        (void)eventfd_write(wakeup->event, 1);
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
    bool has_work = store->wakeup.seen_lsn != log_next_lsn(store->log) ||
                    log_has_sync_work(store->log) || log_is_wiping(store->log);
    if ((store->wakeup.is_idle && has_work) || store->wakeup.seen_segments != segments ||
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
