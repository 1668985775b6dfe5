/* Syncing, and the check that the image is still there. */
#include "log/log.h"
#include "store/locking/locking.h"
#include "store/parts.h"
#include "store/public/change_feed.h"
#include "store/public/lifecycle.h"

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

int sync_below(struct store *store, lsn_t lsn)
{
    pthread_mutex_lock(&store->sync_mutex);
    store_lock_write(store);
    int result = 0;
    if (log_durable_lsn(store->log) < lsn) {
        struct log_sync sync;
        store->sync_timer.pending_since_ns = store->env->steady_ns(store->env->context);
        if (store->replication.feed && log_is_writable(store->log))
            store->replication.feed->syncing(store->replication.feed->context,
                                             log_next_lsn(store->log), log_durable_lsn(store->log));
        result = log_sync_begin(store->log, &sync);
        if (result == 0) {
            store_unlock_write(store);
            result = log_sync_wait(store->log);
            store_lock_write(store);
            result = log_sync_end(store->log, &sync, result);
        }
    }
    store_unlock_write(store);
    pthread_mutex_unlock(&store->sync_mutex);
    return result;
}

int store_sync(struct store *store)
{
    store_lock_read(store);
    lsn_t lsn = log_next_lsn(store->log);
    bool durable = log_durable_lsn(store->log) >= lsn;
    const struct store_change_feed *feed = store->replication.feed;
    store_unlock_read(store);
    int result = durable ? store_check_image(store) : sync_below(store, lsn);
    return result == 0 && feed ? feed->synced(feed->context, lsn) : result;
}
