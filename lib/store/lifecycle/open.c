/* Opening and closing a store. */
#include "base/arith.h"
#include "base/buffer.h"
#include "log/log.h"
#include "store/background/background.h"
#include "store/format/fact.h"
#include "store/index/index.h"
#include "store/index/table.h"
#include "store/lifecycle/lifecycle.h"
#include "store/locking/locking.h"
#include "store/operations/operations.h"
#include "store/parts.h"
#include "store/public/lifecycle.h"
#include "store/public/views.h"
#include "store/public/write.h"
#include "store/replication/replication.h"
#include "store/replication/replication_state.h"
#include "store/versions/versions.h"

#include <errno.h>
#include <stdlib.h>

/* Updates the container's flags when the store is opened (`in_use`) or closed, and works out
 * which transactions are interrupted.
 *
 * A transaction may lose unsynced writes in a crash, and must then not pass for complete. A
 * container is therefore marked as at risk while it has open transactions and the store is in
 * use. A loss of records marks it for good. */
static int update_flags(struct container *container, bool in_use)
{
    struct fact state = container->state;
    uint64_t *flags = &state.container.flags;
    bool was_at_risk = *flags & CONTAINER_AT_RISK;
    if (in_use && was_at_risk)
        state.container.interrupted_below = state.container.next;
    for (struct view *view = store_view_after(container, LIVE_VIEW); view;
         view = store_view_after(container, view->info.id))
        view->info.interrupted =
            view->base && ((view->info.flags & VIEW_INCOMPLETE) ||
                           (view->info.kind == VIEW_TRANSACTION &&
                            view->info.id.number < state.container.interrupted_below));
    *flags &= ~(uint64_t)CONTAINER_AT_RISK;
    if (in_use && container_has_transactions(container))
        *flags |= CONTAINER_AT_RISK;
    if (store_has_lost_records(container))
        *flags |= CONTAINER_LOST_RECORDS;
    if (container->store->mode == LOG_READ || log_usage(container->store->log, false).is_worn_out ||
        (!was_at_risk && *flags == container->state.container.flags))
        return 0;
    return container_update(container, &state, &(struct batch){0}, CLAIM_CONTROL);
}

/* Starts the container's clocks, loads its read sets, and drops its temporary views. */
static int open_container(struct container *container)
{
    int result = update_flags(container, true);
    live_changes_load(container);
    for (size_t i = view_count(&container->views.by_id); i-- > 0 && result == 0;) {
        struct view *view = view_at(&container->views.by_id, i);
        read_set_load(view);
        if (view->info.kind != VIEW_POINT && view->info.name[0] == '\0' &&
            container->store->mode != LOG_READ)
            result = store_drop(view);
    }
    return result < 0 || container->store->mode == LOG_READ ? result : read_sets_erase(container);
}

static int close_container(struct container *container)
{
    for (const struct view *view = store_view_after(container, LIVE_VIEW);
         view && !store_is_read_only(container->store);
         view = store_view_after(container, view->info.id))
        read_set_save(view);
    (void)point_create_if_changed(container); /* after a failure, the next mount makes it */
    return update_flags(container, false);
}

static int for_each_container(struct store *store, int (*act)(struct container *container))
{
    int result = 0;
    for (uint32_t id = FACTS_CONTAINER + 1; id < store->container_limit && result == 0; id++)
        if (store->containers[id])
            result = act(store->containers[id]);
    return result;
}

static int load(struct store *store, struct backing *backing, struct error *error)
{
    table_init(&store->index.table, store->env);
    int result = flash_open(backing, store->env, store->mode == LOG_READ, &store->flash, error);
    if (result < 0)
        return result;
    struct log_client client = {.context = store,
                                .replay = load_record,
                                .prefetch = load_prefetch,
                                .move = move_record,
                                .is_metadata = record_is_metadata,
                                .erased = record_count_erased,
                                .alert = wakeup_now};
    result = log_open(store->flash, store->env, store->mode, &client, &store->log);
    if (result == 0) {
        store->all_blocks = bit_run(0, log_payload_max(store->log) / STORE_BLOCK_BYTES);
        result = load_records(store);
    }
    if (result == 0)
        result = replication_load(store, error);
    /* A mirror's identity may allow only shorter values than this log does. */
    if (result == 0 && (store->lifecycle.blocks_loaded & ~store->all_blocks))
        result = -EBADMSG;
    if (result == 0)
        result = load_containers(store);
    if (result == 0)
        result = for_each_container(store, open_container);
    if (result == 0)
        result = store_sync(store);
    if (result == 0 && store->mode == LOG_REPAIR)
        result = log_end_repair(store->log);
    if (result == 0)
        wipe_resume(store);
    if (result == -EBADMSG)
        return error_set(error, result, STORE_LOSS_MESSAGE);
    if (result == -ENOSPC)
        return error_set(
            error, result,
            "the host has no space to open it for writing, or the image has none; free "
            "some on its disk, 'vofs grow' it, or mount with '-o ro'");
    return result;
}

static int open_once(struct backing *backing, const struct env *env, enum log_mode mode,
                     struct record_filter *filter, struct store **store, struct error *error)
{
    struct store *self = calloc(1, sizeof *self);
    if (!self)
        return -ENOMEM;
    self->env = env;
    self->mode = mode;
    self->replication.filter = filter;
    locks_init(self);
    int result = load(self, backing, error);
    if (result < 0) {
        if (mode != LOG_READ && self->log && log_usage(self->log, false).is_worn_out)
            result = MEDIA_WORN_OUT;
        self->replication.filter = NULL;
        store_abandon(self);
        return result;
    }
    *store = self;
    return 0;
}

static void filter_free(struct record_filter *filter)
{
    if (filter)
        buffer_free(&filter->list);
    free(filter);
}

/* An image with a record list is loaded twice: the list is known only after the first replay, and
 * the second needs it. */
int store_open(struct backing *backing, const struct env *env, enum log_mode mode,
               struct store **store, struct error *error)
{
    struct record_filter *filter = calloc(1, sizeof *filter);
    int result = filter ? open_once(backing, env, mode, filter, store, error) : -ENOMEM;
    if (result == STORE_LOAD_AGAIN)
        result = open_once(backing, env, mode, filter, store, error);
    if (result != 0)
        filter_free(filter);
    if (result == MEDIA_WORN_OUT &&
        (result = store_open(backing, env, LOG_READ, store, error)) == 0)
        (*store)->was_worn_out = true;
    return result;
}

void store_abandon(struct store *store)
{
    worker_stop(store);
    free(store->patrol.test);
    filter_free(store->replication.filter);
    replication_state_free(&store->replication.state);
    for (uint32_t id = 0; id < store->container_limit; id++)
        if (store->containers[id])
            container_free(store->containers[id]);
    pool_free(&store->index.entries);
    table_free(&store->index.table);
    if (store->log)
        log_free(store->log);
    if (store->flash)
        flash_close(store->flash);
    locks_destroy(store);
    free(store);
}

int store_prepare_close(struct store *store)
{
    worker_stop(store);
    store_lock_write(store);
    int result = store->lifecycle.is_closing ? 0 : for_each_container(store, close_container);
    store->lifecycle.is_closing = true;
    store_unlock_write(store);
    return result;
}

int store_close(struct store *store)
{
    /* If the last records cannot be written, open transactions will count as interrupted. All else
     * is still saved. */
    int marked = store_prepare_close(store);
    int result = log_finish(store->log);
    store_abandon(store);
    return result < 0 ? result : marked;
}
