/* Working on a wipe on request, and finishing one that an earlier open has left. */
#include "log/log.h"
#include "store/background/background.h"
#include "store/locking/locking.h"
#include "store/operations/operations.h"
#include "store/parts.h"
#include "store/public/lifecycle.h"
#include "store/public/maintenance.h"
#include "store/public/purge.h"

#include <errno.h>
#include <string.h>

int store_start_wipe(struct store *store)
{
    store_collect(store);
    store_lock_write(store);
    int result = log_require_wipe(store->log);
    if (result == 0 && (result = wipe_mark_for_mirror(store)) == -EPROTONOSUPPORT)
        result = 0;
    if (result == 0) {
        collect_everything(store);
        wipe_start(store);
    }
    store_unlock_write(store);
    return result;
}

int store_wipe_until(struct store *store, int64_t end_ns, struct log_wipe_status *status)
{
    bool is_wiping;
    int result = 0;
    do {
        step_begin(store);
        store_lock_write(store);
        bool needs_sync = log_wipe_step(store->log) == 0;
        is_wiping = log_is_wiping(store->log);
        *status = log_wipe_status(store->log);
        store_unlock_write(store);
        if (is_wiping && needs_sync)
            result = sync_below(store, UINT64_MAX);
        else if (is_wiping)
            (void)trim_step(store); /* a hole need not be read and overwritten */
        step_end(store);
    } while (is_wiping && result == 0 && clock_steady_ns() < end_ns);
    return result < 0 ? result : is_wiping ? 1 : status->failure;
}

bool store_requires_wipe(struct store *store)
{
    store_lock_read(store);
    bool requires = log_requires_wipe(store->log);
    store_unlock_read(store);
    return requires;
}

void wipe_resume(struct store *store)
{
    if (store->mode != LOG_WRITE || !log_requires_wipe(store->log))
        return;
    env_report(store->env, SEVERITY_NOTICE, "finishing a purge or a wipe that was cut short");
    collect_everything(store);
    wipe_start(store);
    int result = store_wipe_until(store, INT64_MAX, &(struct log_wipe_status){0});
    store_lock_read(store);
    bool is_worn_out = log_usage(store->log, false).is_worn_out;
    store_unlock_read(store);
    if (result < 0 && is_worn_out)
        env_report(store->env, SEVERITY_ERROR,
                   "may still have purged data, as its flash is worn out, and the store is "
                   "read-only. Copy it to a new store, or add blocks with 'vofs grow'");
    else if (result < 0)
        env_report(
            store->env, SEVERITY_ERROR,
            "may still have purged data, as a wipe cannot be finished (%s); 'vofs gc --wipe' "
            "tries again",
            result == -EBADMSG ? "it is damaged" : strerror(-result));
}
