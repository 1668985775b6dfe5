/* Starting and stopping the client, and its thread that greets and catches up. */
#include "base/thread.h"
#include "mirror/source/client_state.h"

#include <stdlib.h>
#include <unistd.h>

static void greet(struct mirror *mirror)
{
    struct hello hello = {.is_encrypted = store_is_encrypted(mirror->store)};
    int result = store_introduce(mirror->store, &hello.identity);
    struct source *source = enter(mirror);
    if (mirror->greeting == TO_BE_GREETED) {
        mirror->greeting = GREETED;
        mirror->epoch = hello.identity.epoch;
        if (result == 0)
            source_greet(source, &hello);
        else
            source->failure = result;
    }
    leave(mirror);
}

static void step(struct mirror *mirror)
{
    store_lock_read(mirror->store);
    struct source *source = enter(mirror);
    int result = source_can_step(source) ? source_step(source) : 0;
    bool recalls = source->has_met_loss && source->state >= SOURCE_FINISHING;
    source->has_met_loss &= !recalls;
    pthread_cond_broadcast(&mirror->news);
    leave(mirror);
    store_unlock_read(mirror->store);
    if (recalls) {
        store_lock_write(mirror->store);
        store_recall_lost(mirror->store);
        store_unlock_write(mirror->store);
    }
    if (result == -EAGAIN)
        store_collect_step(mirror->store);
}

static void *catch_up(void *context)
{
    struct mirror *mirror = context;
    struct source *source = enter(mirror);
    while (!mirror->is_stopping) {
        bool greets = mirror->greeting == TO_BE_GREETED;
        if (!greets && !source_can_step(source)) {
            pthread_cond_wait(&mirror->work, &mirror->mutex);
            continue;
        }
        leave(mirror);
        (greets ? greet : step)(mirror);
        enter(mirror);
    }
    leave(mirror);
    return NULL;
}

static void await_outcome(struct mirror *mirror, uint64_t failures)
{
    int64_t until_ns = now_ns(mirror) + mirror->config.timeout_ns;
    while (mirror->source.state != SOURCE_IN_SYNC && mirror->failures == failures &&
           await_news_until(mirror, until_ns))
        continue;
}

static void dismantle(struct mirror *mirror)
{
    enter(mirror);
    mirror->is_stopping = true;
    pthread_cond_signal(&mirror->work);
    wake_link(mirror);
    leave(mirror);
    while (mirror->thread_count > 0)
        pthread_join(mirror->threads[--mirror->thread_count], NULL);
    store_set_tap(mirror->store, NULL);
    source_part(&mirror->source);
    if (mirror->wake_fd >= 0)
        close(mirror->wake_fd);
    free(mirror);
}

static int start_threads(struct mirror *mirror)
{
    int result = mirror->wake_fd < 0 ? -EMFILE : 0;
    for (size_t i = 0; i < COUNT_OF(mirror->threads) && result == 0; i++) {
        result = thread_start(&mirror->threads[i], i == 0 ? catch_up : keep_connected, mirror);
        mirror->thread_count += result == 0;
    }
    return result;
}

int mirror_start(struct store *store, const struct mirror_config *config, struct mirror **mirror,
                 struct error *error)
{
    struct mirror *self = malloc(sizeof *self);
    if (!self)
        return -ENOMEM;
    *self = (struct mirror){.store = store,
                            .env = store_env(store),
                            .config = *config,
                            .wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK),
                            .link.fd = -1,
                            .mutex = PTHREAD_MUTEX_INITIALIZER,
                            .news = PTHREAD_COND_INITIALIZER,
                            .work = PTHREAD_COND_INITIALIZER,
                            .features = store_features(store),
                            .epoch = max_u64(store_identity(store)->epoch, 1)};
    feed_init(self);
    store_set_tap(store, &self->tap);
    int result = start_threads(self);
    enter(self);
    if (result == 0)
        await_outcome(self, 0);
    if (result == 0 && self->was_refused)
        result = error_set(error, -EPERM, "refused by the mirror at %s:%s: %s",
                           config->address.host, config->address.port, self->last_cause.text);
    self->is_started = true;
    leave(self);
    if (result < 0)
        dismantle(self);
    else
        *mirror = self;
    return result;
}

void mirror_stop(struct mirror *mirror)
{
    struct source *source = enter(mirror);
    if (source->state != SOURCE_ALONE)
        await_outcome(mirror, mirror->failures);
    mirror->config.is_strict = false;
    leave(mirror);
    int result = store_sync(mirror->store);
    enter(mirror);
    if (result == 0 && source->state != SOURCE_IN_SYNC)
        env_report(mirror->env, SEVERITY_WARNING,
                   "is closed with its mirror behind, until it is next mounted");
    leave(mirror);
    dismantle(mirror);
}

struct mirror_status mirror_status(struct mirror *mirror)
{
    const struct source *source = enter(mirror);
    struct mirror_status status = {source->state == SOURCE_IN_SYNC ? "in-sync"
                                   : source->is_accepted           ? "resyncing"
                                                                   : "degraded",
                                   source->last_resync_bytes, mirror->epoch};
    leave(mirror);
    return status;
}
