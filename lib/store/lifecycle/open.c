/* Opening, closing and locking a store. */
#include "base/arith.h"
#include "store/internal.h"

#include <errno.h>
#include <stdlib.h>

static void init_locks(struct store *store)
{
    pthread_rwlockattr_t attributes;
    pthread_rwlockattr_init(&attributes);
    pthread_rwlockattr_setkind_np(&attributes, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(&store->lock, &attributes);
    pthread_rwlockattr_destroy(&attributes);
    pthread_mutex_init(&store->sync_mutex, NULL);
}

/* A transaction may lose unsynced writes in a crash, and must then not pass for complete. So a
 * container is marked while it has any and the store is in use. A loss marks it for good. */
static int mark(struct container *container, bool in_use)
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

static int take_up(struct container *container)
{
    int result = mark(container, true);
    history_load(container);
    for (size_t i = view_count(&container->views); i-- > 0 && result == 0;) {
        struct view *view = view_at(&container->views, i);
        reads_load(view);
        if (view->info.kind != VIEW_POINT && view->info.name[0] == '\0' &&
            container->store->mode != LOG_READ)
            result = store_drop(view);
    }
    return result < 0 || container->store->mode == LOG_READ ? result : reads_erase(container);
}

static int put_down(struct container *container)
{
    for (const struct view *view = store_view_after(container, LIVE_VIEW);
         view && !store_is_read_only(container->store);
         view = store_view_after(container, view->info.id))
        reads_save(view);
    (void)history_catch_up(container); /* or else the next mount does */
    return mark(container, false);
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
    table_init(&store->table, store->env);
    int result = flash_open(backing, store->env, store->mode == LOG_READ, &store->flash, error);
    if (result < 0)
        return result;
    struct log_client client = {.context = store,
                                .replay = load_record,
                                .foresee = load_foresee,
                                .move = move_record,
                                .is_vital = record_is_vital,
                                .erased = count_erased,
                                .alert = worker_alert};
    result = log_open(store->flash, store->env, store->mode, &client, &store->log);
    if (result == 0) {
        store->all_blocks = bit_run(0, log_payload_max(store->log) / STORE_BLOCK_BYTES);
        result = load_records(store);
    }
    if (result == 0)
        result = role_load(store, error);
    if (result == 0)
        result = load_containers(store);
    if (result == 0)
        result = for_each_container(store, take_up);
    if (result == 0)
        result = store_sync(store);
    if (result == 0 && store->mode == LOG_REPAIR)
        result = log_end_repair(store->log);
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
                     struct roster *roster, struct store **store, struct error *error)
{
    struct store *self = calloc(1, sizeof *self);
    if (!self)
        return -ENOMEM;
    self->env = env;
    self->mode = mode;
    self->roster = roster;
    init_locks(self);
    int result = load(self, backing, error);
    if (result < 0) {
        if (mode != LOG_READ && self->log && log_usage(self->log, false).is_worn_out)
            result = MEDIA_WORN_OUT;
        self->roster = NULL;
        store_abandon(self);
        return result;
    }
    *store = self;
    return 0;
}

static void roster_free(struct roster *roster)
{
    if (roster)
        buffer_free(&roster->listings);
    free(roster);
}

int store_open(struct backing *backing, const struct env *env, enum log_mode mode,
               struct store **store, struct error *error)
{
    struct roster *roster = calloc(1, sizeof *roster);
    int result = roster ? open_once(backing, env, mode, roster, store, error) : -ENOMEM;
    if (result == STORE_LOAD_AGAIN)
        result = open_once(backing, env, mode, roster, store, error);
    if (result != 0)
        roster_free(roster);
    if (result == MEDIA_WORN_OUT &&
        (result = store_open(backing, env, LOG_READ, store, error)) == 0)
        (*store)->was_worn_out = true;
    return result;
}

void store_abandon(struct store *store)
{
    worker_stop(store);
    free(store->patrol.test);
    roster_free(store->roster);
    ledger_free(&store->ledger);
    for (uint32_t id = 0; id < store->container_limit; id++)
        if (store->containers[id])
            container_free(store->containers[id]);
    pool_free(&store->entries);
    table_free(&store->table);
    if (store->log)
        log_free(store->log);
    if (store->flash)
        flash_close(store->flash);
    pthread_rwlock_destroy(&store->lock);
    pthread_mutex_destroy(&store->sync_mutex);
    free(store);
}

int store_put_down(struct store *store)
{
    worker_stop(store);
    store_lock_write(store);
    int result = store->is_put_down ? 0 : for_each_container(store, put_down);
    store->is_put_down = true;
    store_unlock_write(store);
    return result;
}

int store_close(struct store *store)
{
    /* Without the mark, open transactions count as interrupted; all else is still saved. */
    int marked = store_put_down(store);
    int result = log_finish(store->log);
    store_abandon(store);
    return result < 0 ? result : marked;
}

const struct env *store_env(const struct store *store)
{
    return store->env;
}

const uint8_t *store_secret(const struct store *store)
{
    const struct identity *identity = &store->ledger.identity;
    return identity->role != ROLE_NONE ? identity->secret : flash_secret(store->flash);
}

uint32_t store_value_max(const struct store *store)
{
    return count_bits(store->all_blocks) * STORE_BLOCK_BYTES;
}

bool store_compresses(const struct store *store)
{
    return flash_superblock(store->flash)->options & FLASH_OPTION_COMPRESS;
}

bool store_is_read_only(const struct store *store)
{
    return !log_is_writable(store->log);
}

int store_image_loss(struct store *store)
{
    store_lock_read(store);
    int result = flash_check_image(store->flash);
    store_unlock_read(store);
    return result;
}

int store_check_image(struct store *store)
{
    if (store_image_loss(store) == 0)
        return 0;
    store_lock_write(store);
    int result = log_check_image(store->log);
    store_unlock_write(store);
    return result;
}

bool store_measure_shortage(struct store *store, struct log_shortage *shortage)
{
    store_lock_write(store);
    bool is_short = log_measure_shortage(store->log, shortage);
    if (is_short)
        shortage->excess_bytes = excess_u64(shortage->excess_bytes, store->history_bytes);
    store_unlock_write(store);
    return is_short && (shortage->excess_bytes > 0 || shortage->is_beyond_deleting);
}

int store_verify_log(struct store *store, struct log_findings *findings)
{
    return log_verify(store->log, findings);
}
