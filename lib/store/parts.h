/* struct store and struct container, assembled from the parts that the subsystems own. This header
 * is private to the layer.
 *
 * The subsystems are listed from the bottom up. Each calls only those before it, and touches no
 * part of those after it. A folder's parts.h has its state, and the header that is named after the
 * folder has its contract. For format/ that is each header, and for feed/ and verify/ it is in
 * public/.
 *
 *     public/       the interface for the layers above
 *     format/       what records and facts mean on flash
 *     replication/  the image's role in mirroring, and which of its records count
 *     versions/     the tree of versions, views, stamps and read sets, all in memory
 *     index/        from a key to the records that hold its value
 *     read/         reading and scanning through a view
 *     space/        the accounting of history, the collector, the budget and growth
 *     write/        from a batch to a group in the log
 *     history/      when restore points and shelved work go; the times of views
 *     operations/   store_apply(), snapshot, commit, rollback, shelving, purge and timed points
 *     locking/      the store's lock, syncing, and waking the worker
 *     feed/         what a mirror asks of the store
 *     verify/       scrubbing, health, and the check of the invariants
 *     background/   the worker, gc, wipes, and the store's side of grooming
 *     lifecycle/    opening, loading and closing
 *
 * Control goes upward only through two tables of callbacks: the log's client, which
 * lifecycle/open.c fills in, and the change feed. */
#ifndef VOFS_STORE_PARTS_H
#define VOFS_STORE_PARTS_H

#include "store/background/parts.h"
#include "store/format/fact.h"
#include "store/history/parts.h"
#include "store/index/parts.h"
#include "store/lifecycle/parts.h"
#include "store/locking/parts.h"
#include "store/operations/parts.h"
#include "store/replication/parts.h"
#include "store/space/parts.h"
#include "store/verify/parts.h"
#include "store/versions/parts.h"

#include <pthread.h>

struct container {
    struct store *store;
    uint32_t id;
    struct fact state; /* the container's own fact, as it is on flash */

    /* versions/ */
    struct view live;
    struct version_tree tree;
    struct view_lists views;
    struct stamp_set stamps;
    struct lineage lineage;

    /* history/ */
    struct history history;
    struct timeline timeline;

    /* operations/ */
    uint64_t next_owner;
    struct live_changes changes;
    struct ctime_floors floors;
};

struct store {
    /* These members are set while the store is opened, and every subsystem may read them. */
    const struct env *env;
    struct flash *flash;
    struct log *log;
    enum log_mode mode;
    uint32_t all_blocks;     /* the mask of a value of the greatest length */
    uint32_t rejected_facts; /* facts that were found damaged or missing */
    bool was_worn_out;       /* the store was opened read-only because its flash is worn out */

    struct container *containers[STORE_CONTAINERS_MAX]; /* by id; NULL where there is none */
    uint32_t container_limit;                           /* no container has this id or a higher */

    struct replication replication;
    struct version_backlog versions;
    struct index index;
    struct managed_space managed; /* space/ */
    struct pressure pressure;     /* history/ */
    bool spares_history;          /* operations/: see store_spare_history() */
    uint64_t purge_count;         /* operations/ */

    /* locking/ */
    pthread_rwlock_t lock;
    pthread_mutex_t sync_mutex; /* taken before `lock`; lets waiting syncs share one flush */
    struct lock_sharing sharing;
    struct sync_timer sync_timer;
    struct wakeup wakeup;

    struct patrol patrol; /* verify/ */
    struct background background;
    struct lifecycle lifecycle;
};

/* The live view of the container that holds the facts about all the others. */
static inline struct view *facts_view(const struct store *store)
{
    return &store->containers[FACTS_CONTAINER]->live;
}

#endif
