/* How threads share a store: its lock, syncs that run beside other calls, and waking the worker.
 * The subsystems below this one never take the lock; they rely on their callers for it.
 *
 * 1. The sync mutex is taken before the store's lock.
 * 2. A sync here does not hold the store's lock while it waits for the host.
 * 3. Every release of the write lock wakes the worker if there is new work for it. */
#ifndef VOFS_STORE_LOCKING_LOCKING_H
#define VOFS_STORE_LOCKING_LOCKING_H

#include "store/parts.h"

/* --- The lock: lock.c --- */

/* Initializes the lock and the sync mutex of a new store. */
void locks_init(struct store *store);
/* Destroys the lock and the sync mutex, which no thread may hold. */
void locks_destroy(struct store *store);
/* Begins one step of long work. It first sleeps if an earlier step has kept a call waiting. No lock
 * may be held. */
void step_begin(struct store *store);
/* Ends the thread's step, and sets a pause if the step kept a call waiting. No lock may be held. */
void step_end(struct store *store);
/* Exempts the step that this thread is taking from the pause after it. */
void step_is_urgent(void);

/* --- Syncing: sync.c --- */

/* Syncs this image, unless everything below `lsn` has become durable by the time of its turn. With
 * UINT64_MAX it always syncs. It does not wait for the mirror. No lock may be held. */
int sync_below(struct store *store, lsn_t lsn);

/* --- Waking the worker: wakeup.c --- */

enum wakeup_cause {
    WAKEUP_TIME,  /* the wait is over, and nothing has happened */
    WAKEUP_EVENT, /* there was a signal, or the watched descriptor is readable */
    WAKEUP_STOP,  /* the worker is to end */
};

/* Makes the event, before the worker starts. Returns 0 or an error. */
int wakeup_init(struct wakeup *wakeup);
/* Closes the event, after the worker has ended. */
void wakeup_destroy(struct wakeup *wakeup);
/* Lets the worker sleep for `wait_ns`, or with -1 without a limit, until it is woken. It also wakes
 * when the descriptor `watched` is readable, unless that is negative. */
enum wakeup_cause wakeup_wait(struct wakeup *wakeup, int64_t wait_ns, int watched);
/* Wakes the worker, and with `stop` tells it to end. */
void wakeup_signal(struct wakeup *wakeup, bool stop);
/* Records that the background has seen the log as it is now, and whether it is left without a timer
 * for a sync. Needs the write lock. */
void wakeup_mark_seen(struct store *store, bool is_idle);
/* Wakes the worker, if there is one and it has new work. Needs the write lock. */
void wakeup_if_needed(struct store *store);
/* Wakes the worker, if there is one. This is the log's `alert` callback, with the store as its
 * context. Needs either lock. */
void wakeup_now(void *context);

#endif
