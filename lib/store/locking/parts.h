/* The state that locking/ keeps in struct store, beside the lock and the sync mutex. */
#ifndef VOFS_STORE_LOCKING_PARTS_H
#define VOFS_STORE_LOCKING_PARTS_H

#include "log/record.h"

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

/* Lets long work find out that it has kept a call waiting: see lock.c. */
struct lock_sharing {
    _Atomic uint64_t waits_begun, waits_ended; /* waits for the lock by threads outside a step */
    _Atomic int64_t pause_end_ns;              /* no step begins before this time */
};

struct sync_timer {
    /* When the last sync began, or the background first saw something unsynced. It is 0 while the
     * background knows of nothing unsynced. */
    int64_t pending_since_ns;
};

/* The signal on which the worker sleeps. */
struct wakeup {
    int event;          /* an eventfd */
    _Atomic bool woken; /* the event is set, or is about to be */
    _Atomic bool stopping;
    _Atomic bool has_to_collect;

    /* The rest changes under the store's write lock. */
    bool has_worker;
    bool is_idle;           /* the worker has no timer running for a sync */
    lsn_t seen_lsn;         /* the log's next LSN at the worker's last step */
    uint64_t seen_segments; /* the log's count of opened segments, when last looked at */
};

#endif
