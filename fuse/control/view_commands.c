/* Carrying out the commands and queries that come as user.vofs.* attributes. */
#include "fuse/cache/eviction.h"
#include "fuse/switch/in_use.h"
#include "fuse/control/arguments.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

enum {
    RESTORE_TRIES = 3
};

static int freeze(struct daemon *daemon, const struct order *order, struct view_id *id)
{
    struct view_request request = {.name = order->name,
                                   .note = order->text,
                                   .is_transaction = order->verb == VERB_BEGIN,
                                   .is_serializable = order->is_serializable};
    if (order->wants_unused_name &&
        fs_find_shelved(daemon->fs, order->name, &(struct view_info){0}) == 0)
        return -EEXIST;
    return fs_freeze(daemon->fs, &request, id);
}

int command_freeze(struct daemon *daemon, const struct order *order, struct view_id *id)
{
    int result = switch_settle(daemon, LIVE_VIEW);
    if (result == 0)
        result = ending_claim_name(
            daemon, order->verb == VERB_BEGIN ? VIEW_TRANSACTION : VIEW_SNAPSHOT, order->name);
    if (result < 0)
        return result;
    result = freeze(daemon, order, id);
    ending_release_name(daemon, order->name);
    return result;
}

static int reopen(struct daemon *daemon, const char *name)
{
    struct view_info shelved;
    int result = fs_find_shelved(daemon->fs, name, &shelved);
    if (result == 0)
        result = ending_claim_name(daemon, VIEW_TRANSACTION, shelved.name);
    if (result < 0)
        return result;
    result = fs_reopen(daemon->fs, shelved.id);
    ending_release_name(daemon, shelved.name);
    if (result == 0)
        ending_tell_reopened(daemon, &shelved);
    return result;
}

static int drop(struct daemon *daemon, enum view_kind kind, const char *name)
{
    struct switch_plan plan = {.kind = SWITCH_DROP};
    int result = fs_find_view(daemon->fs, kind, name, &plan.subject);
    return result < 0 ? result : switch_run(daemon, &plan);
}

static int commit(struct daemon *daemon, const struct order *order, struct file_use *use)
{
    struct switch_plan plan = {.kind = SWITCH_COMMIT, .prefer = order->prefer, .use = use};
    int result = fs_find_view(daemon->fs, VIEW_TRANSACTION, order->name, &plan.subject);
    /* The user who is told to force it must first learn of a file in use, which that overrides. */
    plan.only_checks = result == 0 && plan.subject.interrupted && !order->force;
    if (plan.only_checks)
        return switch_run(daemon, &plan) == -ETXTBSY ? -ETXTBSY : -EOWNERDEAD;
    if (result == 0)
        result = switch_settle(daemon, LIVE_VIEW);
    if (result == 0)
        result = switch_settle(daemon, plan.subject.id);
    return result < 0 ? result : switch_run(daemon, &plan);
}

/* It wins over writes that come meanwhile, but starts anew if names have changed. */
static int restore(struct daemon *daemon, struct view_id point, const struct order *order,
                   struct file_use *use)
{
    int result = -EBUSY;
    for (int tries = 0; tries < RESTORE_TRIES && result == -EBUSY; tries++) {
        struct switch_plan plan = {.kind = SWITCH_COMMIT, .prefer = PREFER_TRANSACTION, .use = use};
        result = fs_prepare_restore(daemon->fs, point, order->text, order->keeps_times,
                                    &plan.subject.id);
        if (result == 0 && (result = switch_run(daemon, &plan)) < 0)
            (void)fs_drop(daemon->fs, plan.subject.id); /* or else the next mount does */
    }
    return result;
}

/* The point is pinned, or the pages that come in first could take its space. */
static int go_back(struct daemon *daemon, const struct order *order, struct file_use *use)
{
    struct switch_plan plan = {.kind = SWITCH_ROLLBACK, .use = use};
    int result = fs_find_point(daemon->fs, order->name, &plan.subject);
    struct view_id point = plan.subject.id;
    if (result < 0 || fs_pin(daemon->fs, point, true) < 0)
        return result < 0 ? result : -ENOENT;
    (void)switch_settle(daemon, LIVE_VIEW); /* pages that find no room are what it throws away */
    result = order->verb == VERB_RESTORE ? restore(daemon, point, order, use)
                                         : switch_run(daemon, &plan);
    (void)fs_pin(daemon->fs, point, false);
    return result;
}

static int collect(struct daemon *daemon, bool with_history)
{
    reaper_await(daemon);
    int result = with_history || daemon->options->forgets ? fs_drop_history(daemon->fs) : 0;
    return result < 0 ? result : store_gc(daemon->store);
}

/* `use` is as in a switch_plan. */
static int carry_out(struct daemon *daemon, const struct order *order, struct file_use *use)
{
    switch (order->verb) {
    case VERB_SNAPSHOT:
    case VERB_BEGIN:
        return command_freeze(daemon, order, &(struct view_id){0});
    case VERB_DROP:
        return drop(daemon, VIEW_SNAPSHOT, order->name);
    case VERB_ABORT:
        return drop(daemon, VIEW_TRANSACTION, order->name);
    case VERB_REOPEN:
        return reopen(daemon, order->name);
    case VERB_COMMIT:
        return commit(daemon, order, use);
    case VERB_ROLLBACK:
    case VERB_RESTORE:
        return go_back(daemon, order, use);
    default:
        return collect(daemon, order->force);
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
    result = notifier_enter_command(daemon);
    if (result < 0)
        return result;
    struct file_use use = {0};
    result = carry_out(daemon, &order, order.force ? NULL : &use);
    notifier_leave_command(daemon);
    if (result == -ETXTBSY)
        in_use_remember(daemon, fuse_req_ctx(req)->pid, use);
    if (result == 0)
        result = fs_sync(daemon->fs);
    if (order.verb == VERB_COMMIT || order.verb == VERB_ROLLBACK || order.verb == VERB_RESTORE)
        events_await(daemon);
    return result;
}

static int query_version(struct daemon *daemon, const struct node *target, struct buffer *value)
{
    version_t version = fs_status(daemon->fs, false).versions.current;
    int result = target->kind == NODE_INODE ? fs_last_change(daemon->fs, target->ref, &version) : 0;
    char text[24];
    snprintf(text, sizeof text, "%" PRIu64, version);
    return result < 0 ? result : buffer_append(value, text, strlen(text));
}

int command_query(fuse_req_t req, const struct node *target, const char *attribute,
                  struct buffer *value)
{
    if (strcmp(attribute, FS_COMMAND_PREFIX "version") == 0)
        return query_version(daemon_of(req), target, value);
    if (strcmp(attribute, FS_COMMAND_PREFIX "conflicts") != 0 || target->ref.ino != FS_ROOT)
        return -ENODATA;
    int result = is_from_owner(req) ? query_conflicts(daemon_of(req), target->ref.view,
                                                      PREFER_NEITHER, FS_XATTR_MAX, value)
                                    : -EPERM;
    return result == -EINVAL ? -ENODATA : result;
}
