#include "fuse/control/lease.h"

#include "fuse/daemon.h"
#include "fuse/control/arguments.h"

#include <errno.h>
#include <string.h>

int lease_begin(struct daemon *daemon, struct lease *lease, const char *value,
                bool wants_unused_name)
{
    struct order order;
    struct view_id id = LIVE_VIEW;
    int result = order_parse(FS_COMMAND_PREFIX "begin", value, strlen(value), &order);
    order.wants_unused_name = wants_unused_name;
    if (result == 0)
        result = command_freeze(daemon, &order, &id);
    if (result < 0)
        return result;
    lease->transaction = id.number;
    return fs_sync(daemon->fs);
}

void leases_note_commit(struct daemon *daemon, struct view_id transaction)
{
    struct report *report;
    pthread_mutex_lock(&daemon->notice_mutex);
    LIST_FOREACH (report, &daemon->reports, in_daemon)
        if (report->lease.transaction == transaction.number)
            report->lease.was_committed = true;
    pthread_mutex_unlock(&daemon->notice_mutex);
}

static bool is_shared(struct daemon *daemon, const struct lease *lease)
{
    const struct report *report;
    bool found = false;
    pthread_mutex_lock(&daemon->notice_mutex);
    LIST_FOREACH (report, &daemon->reports, in_daemon)
        found |= &report->lease != lease && report->lease.transaction == lease->transaction;
    pthread_mutex_unlock(&daemon->notice_mutex);
    return found;
}

static int describe(struct daemon *daemon, const struct lease *lease, struct view_info *view)
{
    pthread_rwlock_rdlock(&daemon->gate);
    int result = fs_describe_view(daemon->fs, (struct view_id){lease->transaction}, view);
    pthread_rwlock_unlock(&daemon->gate);
    return result == 0 && view->kind == VIEW_TRANSACTION ? 0
           : lease->was_committed                        ? -EALREADY
                                                         : -ESTALE;
}

/* Entering and sealing each set their own mark before they look for the other's, so at most one of
 * the two succeeds. */
int lease_enter(struct daemon *daemon, struct lease *lease, const char *name)
{
    struct view_info view;
    int result = fs_find_view(daemon->fs, VIEW_TRANSACTION, name, &view);
    if (result < 0)
        return result;
    lease->transaction = view.id.number;
    result = describe(daemon, lease, &view) < 0 ? -ENOENT : view.is_sealed ? -EBUSY : 0;
    if (result < 0)
        lease_release(daemon, lease);
    return result;
}

/* The same, once the kernel has handed over the pages that were changed through mappings. One that
 * finds no room marks the transaction as interrupted, which a commit then reports. */
static int settle(struct daemon *daemon, const struct lease *lease, struct view_info *view)
{
    int result = describe(daemon, lease, view);
    if (result < 0)
        return result;
    (void)switch_settle(daemon, view->id);
    return describe(daemon, lease, view);
}

int lease_check(struct daemon *daemon, const struct lease *lease)
{
    return describe(daemon, lease, &(struct view_info){0});
}

int lease_count_writes(struct daemon *daemon, const struct lease *lease, uint64_t *writes)
{
    struct view_info view = {0};
    int result = settle(daemon, lease, &view);
    *writes = view.writes;
    return result;
}

int lease_seal(struct daemon *daemon, struct lease *lease)
{
    struct view_info view;
    int result = settle(daemon, lease, &view);
    if (result < 0 || is_shared(daemon, lease))
        return result < 0 ? result : -EBUSY;
    lease->has_sealed = true;
    result = fs_seal(daemon->fs, view.id, true);
    return result < 0 ? lease_check(daemon, lease) : is_shared(daemon, lease) ? -EBUSY : 0;
}

static int end(struct daemon *daemon, const struct lease *lease, struct switch_plan plan)
{
    int result = describe(daemon, lease, &plan.subject);
    if (result == 0)
        result = switch_run(daemon, &plan);
    return result < 0 ? result : fs_sync(daemon->fs);
}

int lease_discard(struct daemon *daemon, const struct lease *lease)
{
    return end(daemon, lease, (struct switch_plan){.kind = SWITCH_DROP});
}

int lease_shelve(struct daemon *daemon, const struct lease *lease)
{
    return daemon->options->forgets
               ? -ECANCELED
               : end(daemon, lease, (struct switch_plan){.kind = SWITCH_SHELVE});
}

void lease_release(struct daemon *daemon, struct lease *lease)
{
    struct view_id id = {atomic_exchange(&lease->transaction, 0)};
    if (atomic_exchange(&lease->has_sealed, false))
        (void)fs_seal(daemon->fs, id, false);
}

void lease_break(struct daemon *daemon, struct lease *lease)
{
    if (lease->transaction != 0)
        (void)fs_interrupt(daemon->fs, (struct view_id){lease->transaction});
    lease_release(daemon, lease);
}
