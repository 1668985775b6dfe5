/* The client's callbacks on the store's change feed. They run in the threads of the store's
 * callers. None waits for ever, since the connection thread wakes them when it drops a connection
 * that has timed out. */
#include "store/public/change_feed.h"
#include "base/arith.h"
#include "mirror/source/client_state.h"

#include <errno.h>

enum {
    WAKE_FROM_BYTES = 64 * 1024
};

static void await_room(void *context)
{
    struct mirror *mirror = context;
    client_wake_connection(mirror);
    while (source_backlog(&mirror->source) > OUTBOX_BYTES_MAX)
        pthread_cond_wait(&mirror->progress, &mirror->mutex);
}

/* Unlocks without waking the connection thread for a small backlog. The sync that usually follows
 * wakes it, or else the mirror's next heartbeat. */
static void unlock_lazily(struct mirror *mirror)
{
    if (source_backlog(&mirror->source) < WAKE_FROM_BYTES && mirror->source.failure == 0)
        pthread_mutex_unlock(&mirror->mutex);
    else
        client_unlock(mirror);
}

static void feed_group(void *context, const struct log_record *records, size_t count)
{
    source_send_group(client_lock(context), records, count);
    unlock_lazily(context);
}

static void feed_abandon_group(void *context)
{
    source_abandon_group(client_lock(context));
    client_unlock(context);
}

static void feed_release(void *context, lsn_t lsn, uint32_t blocks)
{
    source_send_release(client_lock(context), lsn, blocks);
    unlock_lazily(context);
}

static void feed_syncing(void *context, lsn_t next_lsn, lsn_t durable_lsn)
{
    source_send_sync(client_lock(context), next_lsn, durable_lsn);
    client_unlock(context);
}

/* Waits until the mirror has acknowledged `next_lsn`. If the mirror is away or catching up, returns
 * 0 at once, or in strict mode waits up to the timeout and then returns -EIO. */
static int feed_synced(void *context, lsn_t next_lsn)
{
    struct mirror *mirror = context;
    struct source *source = client_lock(mirror);
    int64_t until_ns = client_now_ns(mirror) + mirror->config.timeout_ns;
    int result = 0;
    while (result == 0) {
        bool was_requested = source->requested_lsn >= next_lsn;
        source_send_sync(source, next_lsn, next_lsn);
        source_send_confirm(source, next_lsn);
        if (source->acked_lsn >= next_lsn)
            break;
        if (source->state >= SOURCE_FINISHING) {
            /* If the sync was requested earlier, its acknowledgement wakes the connection thread,
             * which then sends the confirmation. */
            if (!was_requested)
                client_wake_connection(mirror);
            pthread_cond_wait(&mirror->progress, &mirror->mutex);
        } else if (!mirror->config.is_strict) {
            break;
        } else if (!client_await_progress(mirror, until_ns)) {
            result = -EIO;
        }
    }
    client_unlock(mirror);
    return result;
}

static int feed_fetch(void *context, lsn_t lsn, uint32_t blocks, uint8_t *bytes)
{
    struct mirror *mirror = context;
    struct source *source = client_lock(mirror);
    while (mirror->fetch.is_in_use)
        pthread_cond_wait(&mirror->progress, &mirror->mutex);
    mirror->fetch.is_in_use = true;
    mirror->fetch.is_pending = source->is_accepted;
    mirror->fetch.bytes = bytes;
    mirror->fetch.length = (size_t)count_bits(blocks) * STORE_BLOCK_BYTES;
    mirror->fetch.result = -ENOTCONN;
    if (source->is_accepted)
        source_send_fetch(source, lsn, blocks);
    client_wake_connection(mirror);
    while (mirror->fetch.is_pending)
        pthread_cond_wait(&mirror->progress, &mirror->mutex);
    int result = mirror->fetch.result;
    mirror->fetch.is_in_use = false;
    pthread_cond_broadcast(&mirror->progress);
    client_unlock(mirror);
    return result;
}

/* Refuses a feature that the mirror is too old for, since losing the mirror would be worse than
 * doing without the feature. A mirror that has not been reached yet may be too old as well, and
 * only what a user has asked for is worth that risk, which the times of commits are not. */
static int feed_allow_features(void *context, uint64_t features)
{
    struct mirror *mirror = context;
    client_lock(mirror);
    uint64_t added = features & ~mirror->features;
    bool allows = (mirror->protocol == 0 && !(added & FLASH_FEATURE_COMMIT_TIMES)) ||
                  protocol_supports(mirror->protocol, added);
    if (allows)
        mirror->features |= features;
    client_unlock(mirror);
    return allows ? 0 : -EPROTONOSUPPORT;
}

void change_feed_init(struct mirror *mirror)
{
    mirror->feed = (struct store_change_feed){
        mirror,      feed_group, feed_release,        feed_syncing,
        feed_synced, feed_fetch, feed_allow_features, feed_abandon_group};
    mirror->source = (struct source){.store = mirror->store,
                                     .outbox_max = OUTBOX_BYTES_MAX,
                                     .await_room = await_room,
                                     .context = mirror};
}
