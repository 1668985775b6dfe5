/* Starting and stopping the client, and its catch-up thread, which also sends the hello. */
#include "mirror/client.h"

#include "base/arith.h"
#include "base/thread.h"
#include "mirror/source/client_state.h"
#include "store/public/change_feed.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

static void send_hello(struct mirror *mirror)
{
    struct hello hello = {.is_encrypted = store_is_encrypted(mirror->store)};
    int result = store_begin_session(mirror->store, &hello.identity);
    struct source *source = client_lock(mirror);
    if (mirror->hello_state == HELLO_DUE) {
        mirror->hello_state = HELLO_SENT;
        mirror->epoch = hello.identity.epoch;
        if (result == 0)
            source_send_hello(source, &hello);
        else
            source->failure = result;
    }
    client_unlock(mirror);
}

/* Does one step of a catch-up. When a catch-up that has seen lost blocks finishes, the store is
 * told to ask the mirror for them again. */
static void catch_up_step(struct mirror *mirror)
{
    store_lock_read(mirror->store);
    struct source *source = client_lock(mirror);
    int result = source_can_step(source) ? source_step(source) : 0;
    bool refetches_lost = source->has_seen_loss && source->state >= SOURCE_FINISHING;
    source->has_seen_loss &= !refetches_lost;
    pthread_cond_broadcast(&mirror->progress);
    client_unlock(mirror);
    store_unlock_read(mirror->store);
    if (refetches_lost) {
        store_lock_write(mirror->store);
        store_refetch_lost(mirror->store);
        store_unlock_write(mirror->store);
    }
    if (result == -EAGAIN)
        store_collect_step(mirror->store);
}

static void *catch_up_thread(void *context)
{
    struct mirror *mirror = context;
    struct source *source = client_lock(mirror);
    while (!mirror->is_stopping) {
        bool sends_hello = mirror->hello_state == HELLO_DUE;
        if (!sends_hello && !source_can_step(source)) {
            pthread_cond_wait(&mirror->catch_up_wanted, &mirror->mutex);
            continue;
        }
        client_unlock(mirror);
        (sends_hello ? send_hello : catch_up_step)(mirror);
        client_lock(mirror);
    }
    client_unlock(mirror);
    return NULL;
}

/* Waits up to the timeout until the mirror is in sync, or the count of failed connections differs
 * from `failures`. Needs the mutex. */
static void await_sync_or_failure(struct mirror *mirror, uint64_t failures)
{
    int64_t until_ns = client_now_ns(mirror) + mirror->config.timeout_ns;
    while (mirror->source.state != SOURCE_IN_SYNC && mirror->failures == failures &&
           client_await_progress(mirror, until_ns))
        continue;
}

static void stop_and_free(struct mirror *mirror)
{
    client_lock(mirror);
    mirror->is_stopping = true;
    pthread_cond_signal(&mirror->catch_up_wanted);
    client_wake_connection(mirror);
    client_unlock(mirror);
    while (mirror->thread_count > 0)
        pthread_join(mirror->threads[--mirror->thread_count], NULL);
    store_set_change_feed(mirror->store, NULL);
    source_disconnect(&mirror->source);
    if (mirror->wake_fd >= 0)
        close(mirror->wake_fd);
    free(mirror);
}

static int start_threads(struct mirror *mirror)
{
    int result = mirror->wake_fd < 0 ? -EMFILE : 0;
    for (size_t i = 0; i < COUNT_OF(mirror->threads) && result == 0; i++) {
        result =
            thread_start(&mirror->threads[i], i == 0 ? catch_up_thread : connection_thread, mirror);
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
                            .progress = PTHREAD_COND_INITIALIZER,
                            .catch_up_wanted = PTHREAD_COND_INITIALIZER,
                            .features = store_features(store),
                            .epoch = max_u64(store_identity(store)->epoch, 1)};
    change_feed_init(self);
    store_set_change_feed(store, &self->feed);
    int result = start_threads(self);
    client_lock(self);
    if (result == 0)
        await_sync_or_failure(self, 0);
    if (result == 0 && self->was_refused)
        result = error_set(error, -EPERM, "refused by the mirror at %s:%s: %s",
                           config->address.host, config->address.port, self->last_cause.text);
    self->is_started = true;
    client_unlock(self);
    if (result < 0)
        stop_and_free(self);
    else
        *mirror = self;
    return result;
}

void mirror_stop(struct mirror *mirror)
{
    struct source *source = client_lock(mirror);
    if (source->state != SOURCE_DISCONNECTED)
        await_sync_or_failure(mirror, mirror->failures);
    mirror->config.is_strict = false;
    client_unlock(mirror);
    int result = store_sync(mirror->store);
    client_lock(mirror);
    if (result == 0 && source->state != SOURCE_IN_SYNC)
        env_report(mirror->env, SEVERITY_WARNING,
                   "is closed with its mirror behind, until it is next mounted");
    client_unlock(mirror);
    stop_and_free(mirror);
}

struct mirror_status mirror_status(struct mirror *mirror)
{
    const struct source *source = client_lock(mirror);
    bool follows = source->state == SOURCE_IN_SYNC;
    bool is_in_sync = follows && source->mirror_wipe == WIPE_DONE;
    struct mirror_status status = {
        .state = is_in_sync            ? "in-sync"
                 : source->is_accepted ? "resyncing"
                                       : "degraded",
        .is_in_sync = is_in_sync,
        .is_wiping = follows && source->mirror_wipe == WIPE_UNDER_WAY,
        .is_too_old_to_wipe =
            mirror->protocol != 0 && !protocol_supports(mirror->protocol, FLASH_FEATURE_WIPE_MARK),
        .last_resync_bytes = source->last_resync_bytes,
        .epoch = mirror->epoch};
    client_unlock(mirror);
    return status;
}
