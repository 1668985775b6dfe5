/* The client's tap on the store. Each wait for the mirror ends when the connection is given up. */
#include "mirror/source/client_state.h"

enum {
    WAKING_BYTES = 64 * 1024
};

static void await_room(void *context)
{
    struct mirror *mirror = context;
    wake_link(mirror);
    while (source_backlog(&mirror->source) > OUTBOX_BYTES_MAX)
        pthread_cond_wait(&mirror->news, &mirror->mutex);
}

/* A little can wait for the sync that usually follows, or for the mirror's next sign of life. */
static void leave_quietly(struct mirror *mirror)
{
    if (source_backlog(&mirror->source) < WAKING_BYTES && mirror->source.failure == 0)
        pthread_mutex_unlock(&mirror->mutex);
    else
        leave(mirror);
}

static void tap_group(void *context, const struct log_record *records, size_t count)
{
    source_group(enter(context), records, count);
    leave_quietly(context);
}

static void tap_death(void *context, lsn_t lsn, uint32_t blocks)
{
    source_death(enter(context), lsn, blocks);
    leave_quietly(context);
}

static void tap_syncing(void *context, lsn_t next_lsn, lsn_t durable_lsn)
{
    source_sync(enter(context), next_lsn, durable_lsn);
    leave(context);
}

static int tap_synced(void *context, lsn_t next_lsn)
{
    struct mirror *mirror = context;
    struct source *source = enter(mirror);
    int64_t until_ns = now_ns(mirror) + mirror->config.timeout_ns;
    int result = 0;
    while (result == 0) {
        bool was_asked = source->asked_lsn >= next_lsn;
        source_sync(source, next_lsn, next_lsn);
        source_vouch(source, next_lsn);
        if (source->acked_lsn >= next_lsn)
            break;
        if (source->state >= SOURCE_FINISHING) {
            if (!was_asked) /* else its answer wakes the thread, which then sends the vouch */
                wake_link(mirror);
            pthread_cond_wait(&mirror->news, &mirror->mutex);
        } else if (!mirror->config.is_strict) {
            break;
        } else if (!await_news_until(mirror, until_ns)) {
            result = -EIO;
        }
    }
    leave(mirror);
    return result;
}

static int tap_fetch(void *context, lsn_t lsn, uint32_t blocks, uint8_t *bytes)
{
    struct mirror *mirror = context;
    struct source *source = enter(mirror);
    while (mirror->fetch.is_taken)
        pthread_cond_wait(&mirror->news, &mirror->mutex);
    mirror->fetch.is_taken = true;
    mirror->fetch.is_pending = source->is_accepted;
    mirror->fetch.bytes = bytes;
    mirror->fetch.length = (size_t)count_bits(blocks) * STORE_BLOCK_BYTES;
    mirror->fetch.result = -ENOTCONN;
    if (source->is_accepted)
        source_fetch(source, lsn, blocks);
    wake_link(mirror);
    while (mirror->fetch.is_pending)
        pthread_cond_wait(&mirror->news, &mirror->mutex);
    int result = mirror->fetch.result;
    mirror->fetch.is_taken = false;
    pthread_cond_broadcast(&mirror->news);
    leave(mirror);
    return result;
}

/* Going on without the mirror would cost more than going without the feature. One that has not been
 * reached yet may be old, and only shelving is worth that risk. */
static int tap_allow_features(void *context, uint64_t features)
{
    struct mirror *mirror = context;
    enter(mirror);
    uint64_t added = features & ~mirror->features;
    bool allows = (mirror->protocol == 0 && added == FLASH_FEATURE_SHELVING) ||
                  protocol_carries(mirror->protocol, added);
    if (allows)
        mirror->features |= features;
    leave(mirror);
    return allows ? 0 : -EPROTONOSUPPORT;
}

void feed_init(struct mirror *mirror)
{
    mirror->tap = (struct store_tap){mirror,     tap_group, tap_death,         tap_syncing,
                                     tap_synced, tap_fetch, tap_allow_features};
    mirror->source = (struct source){.store = mirror->store,
                                     .outbox_max = OUTBOX_BYTES_MAX,
                                     .await_room = await_room,
                                     .context = mirror};
}
