/* Carrying out the commands and queries that come as user.vofs.* attributes. */
#include "fuse/invalidation.h"
#include "fuse/order.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bool is_from_owner(fuse_req_t req)
{
    uid_t uid = fuse_req_ctx(req)->uid;
    return uid == 0 || uid == daemon_of(req)->owner.uid;
}

/* Makes the view hold all that programs have done to it, and nothing that they have deleted. */
static int settle(struct daemon *daemon, struct view_id view)
{
    reaper_await(daemon);
    uint64_t refused = *refused_pages_of(daemon, view);
    int result = notify_open_files(daemon, &view, true);
    return result == 0 && *refused_pages_of(daemon, view) != refused ? daemon->page_error : result;
}

static int freeze(struct daemon *daemon, const struct order *order)
{
    struct view_id id;
    int result = settle(daemon, LIVE_VIEW);
    if (result < 0)
        return result;
    return order->verb == VERB_SNAPSHOT ? fs_snapshot(daemon->fs, order->name, &id)
                                        : fs_begin(daemon->fs, order->name, &id);
}

/* Ends a snapshot or a transaction, or with `switches` commits it or rolls back to it. */
static int change(struct daemon *daemon, const struct view_info *view, bool switches)
{
    struct invalidation *invalidation = invalidation_new(daemon);
    if (!invalidation)
        return -ENOMEM;
    bool rolls_back = switches && view->kind != VIEW_TRANSACTION;
    if (!rolls_back)
        invalidation->ended = *view;
    pthread_rwlock_wrlock(&daemon->gate);
    int result = rolls_back ? fs_rollback(daemon->fs, view->id, &invalidation->changes)
                 : switches ? fs_commit(daemon->fs, view->id, &invalidation->changes)
                            : fs_drop(daemon->fs, view->id);
    if (result == 0)
        invalidation_announce(invalidation);
    pthread_rwlock_unlock(&daemon->gate);
    if (result < 0) {
        invalidation_free(invalidation);
        return result;
    }
    invalidation_run(invalidation);
    if (switches)
        reaper_adopt(daemon);
    return 0;
}

static int drop(struct daemon *daemon, enum view_kind kind, const char *name)
{
    struct view_info view;
    int result = fs_find_view(daemon->fs, kind, name, &view);
    return result < 0 ? result : change(daemon, &view, false);
}

static int commit(struct daemon *daemon, const struct order *order)
{
    struct view_info view;
    int result = fs_find_view(daemon->fs, VIEW_TRANSACTION, order->name, &view);
    if (result == 0 && view.interrupted && !order->force)
        result = -EOWNERDEAD;
    if (result == 0)
        result = settle(daemon, LIVE_VIEW);
    if (result == 0)
        result = settle(daemon, view.id);
    return result < 0 ? result : change(daemon, &view, true);
}

static int roll_back(struct daemon *daemon, const char *point)
{
    struct view_info view;
    int result = fs_find_point(daemon->fs, point, &view);
    if (result < 0)
        return result;
    (void)settle(daemon, LIVE_VIEW); /* pages that find no room are what it throws away */
    return change(daemon, &view, true);
}

static int collect(struct daemon *daemon)
{
    struct view_info undo;
    reaper_await(daemon);
    int result = fs_find_undo(daemon->fs, &undo) == 0 ? fs_drop(daemon->fs, undo.id) : 0;
    return result < 0 && result != -ESTALE ? result : store_gc(daemon->store);
}

static int carry_out(struct daemon *daemon, const struct order *order)
{
    switch (order->verb) {
    case VERB_SNAPSHOT:
    case VERB_BEGIN:
        return freeze(daemon, order);
    case VERB_DROP:
        return drop(daemon, VIEW_SNAPSHOT, order->name);
    case VERB_ABORT:
        return drop(daemon, VIEW_TRANSACTION, order->name);
    case VERB_COMMIT:
        return commit(daemon, order);
    case VERB_ROLLBACK:
        return roll_back(daemon, order->name);
    default:
        return collect(daemon);
    }
}

/* The kernel keeps the target locked, so a command that must invalidate names in a directory can
 * not be addressed to that directory. */
static bool may_target(const struct daemon *daemon, const struct node *target, enum verb verb)
{
    return target->kind == NODE_CONTROL ||
           (verb == VERB_SNAPSHOT && target == &daemon->nodes.root) ||
           (verb == VERB_GC && target->kind == NODE_STATUS_REPORT);
}

int command_run(fuse_req_t req, const struct node *target, const char *attribute, const char *value,
                size_t length)
{
    struct daemon *daemon = daemon_of(req);
    struct order order;
    int result = is_from_owner(req) ? order_parse(attribute, value, length, &order) : -EPERM;
    if (result < 0)
        return result;
    if (!may_target(daemon, target, order.verb))
        return -EOPNOTSUPP;
    if (!notifier_enter(daemon))
        return -ESHUTDOWN;
    result = carry_out(daemon, &order);
    notifier_leave(daemon);
    return result < 0 ? result : fs_sync(daemon->fs);
}

static int query_version(struct daemon *daemon, const struct node *target, struct buffer *value)
{
    version_t version = fs_status(daemon->fs, false).versions.current;
    int result = target->kind == NODE_INODE ? fs_last_change(daemon->fs, target->ref, &version) : 0;
    char text[24];
    snprintf(text, sizeof text, "%" PRIu64, version);
    return result < 0 ? result : buffer_append(value, text, strlen(text));
}

static int compare_paths(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

/* Sorted, each once, and as many as an attribute can hold. */
static int query_conflicts(struct daemon *daemon, struct view_id transaction, struct buffer *value)
{
    struct buffer paths = {0};
    struct buffer list = {0};
    int result = fs_conflicts(daemon->fs, transaction, &paths);
    for (size_t at = 0; at < paths.length && result == 0;) {
        const char *path = (const char *)paths.data + at;
        result = buffer_append(&list, &path, sizeof path);
        at += strlen(path) + 1;
    }
    const char **sorted = list.data;
    size_t count = list.length / sizeof *sorted;
    if (count > 0)
        qsort(sorted, count, sizeof *sorted, compare_paths);
    for (size_t i = 0; i < count && result == 0; i++) {
        size_t size = strlen(sorted[i]) + 1;
        if (value->length + size <= FS_XATTR_MAX &&
            (i == 0 || strcmp(sorted[i - 1], sorted[i]) != 0))
            result = buffer_append(value, sorted[i], size);
    }
    buffer_free(&list);
    buffer_free(&paths);
    return result == -EINVAL ? -ENODATA : result;
}

int command_query(fuse_req_t req, const struct node *target, const char *attribute,
                  struct buffer *value)
{
    if (strcmp(attribute, ORDER_PREFIX "version") == 0)
        return query_version(daemon_of(req), target, value);
    if (strcmp(attribute, ORDER_PREFIX "conflicts") != 0 || target->ref.ino != FS_ROOT)
        return -ENODATA;
    return is_from_owner(req) ? query_conflicts(daemon_of(req), target->ref.view, value) : -EPERM;
}
