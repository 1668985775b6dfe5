#include "fuse/switch/switch.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "base/env.h"
#include "fs/fs.h"
#include "fuse/cache/cache.h"
#include "fuse/cache/invalidation.h"
#include "fuse/cache/renumbering.h"
#include "fuse/cache/window.h"
#include "fuse/daemon.h"
#include "fuse/events/events.h"
#include "fuse/events/plan.h"
#include "fuse/events/prior.h"
#include "fuse/kernel/job.h"
#include "fuse/kernel/range.h"
#include "fuse/nodes/node.h"
#include "fuse/nodes/notify.h"
#include "fuse/nodes/reaper.h"
#include "fuse/switch/in_use.h"
#include "fuse/switch/state.h"

#include <errno.h>
#include <stdlib.h>

enum {
    /* The first windows are opened for exactly the change. After this many, they take late files
     * too. */
    EXACT_TRIES = 2,
};

#define RETRY_NS (8 * NS_PER_S)
#define NO_POINT UINT64_MAX

struct attempt {
    struct daemon *daemon;
    const struct switch_plan *plan;
    struct invalidation *invalidation;
    uint64_t previewed_writes;       /* what count_writes() gave before the changes were listed */
    struct buffer renewed;           /* the struct fs_ref of each file whose times it has changed */
    struct finished_switch finished; /* for watchers */
    struct buffer orphans;           /* for the reaper */
};

struct switcher *switcher_new(void)
{
    struct switcher *switcher = calloc(1, sizeof *switcher);
    if (!switcher)
        return NULL;
    pthread_mutex_init(&switcher->mutex, NULL);
    pthread_mutex_init(&switcher->refusals_mutex, NULL);
    pthread_mutex_init(&switcher->servers.mutex, NULL);
    return switcher;
}

void switcher_free(struct switcher *switcher)
{
    if (switcher)
        buffer_free(&switcher->servers.list);
    free(switcher);
}

/* Such a switch changes no file of the live tree, and needs no window. */
static bool only_ends_a_view(const struct switch_plan *plan)
{
    return plan->kind == SWITCH_DROP || plan->kind == SWITCH_SHELVE;
}

/* Watchers of a tracked directory get their events from its own filesystem. An update on the way to
 * a commit has none either, as its transaction is about to end. */
static bool raises_events(const struct attempt *attempt)
{
    return !only_ends_a_view(attempt->plan) && !attempt->plan->merge.precedes_commit &&
           (!attempt->daemon->tracking || attempt->invalidation->view.number != LIVE_VIEW.number);
}

/* A transaction has no restore points, so its events need a record of what was replaced. */
static bool reshapes_a_transaction(const struct switch_plan *plan)
{
    return plan->kind == SWITCH_UPDATE || plan->kind == SWITCH_RESTORE_IN;
}

static int list_written(const struct switch_plan *plan, struct fs_changes *changes)
{
    int result = 0;
    for (size_t i = 0; i < plan->extent_count && result == 0; i++)
        if (i == 0 || plan->extents[i - 1].ino != plan->extents[i].ino)
            result = buffer_append(&changes->inos, &plan->extents[i].ino, sizeof(uint64_t));
    return result;
}

static int list_extents(const struct switch_plan *plan, struct buffer *ranges)
{
    int result = 0;
    for (size_t i = 0; i < plan->extent_count && result == 0; i++) {
        const struct fs_extent *extent = &plan->extents[i];
        struct file_range range = {extent->ino, extent->offset, extent->offset + extent->length};
        result = buffer_append(ranges, &range, sizeof range);
    }
    return result;
}

static uint64_t count_writes(const struct attempt *attempt)
{
    struct view_info source = {0};
    struct view_info subject = {0};
    const struct fs_restore_item *item =
        attempt->plan->restore ? attempt->plan->restore->restore->items.data : NULL;
    (void)fs_describe_view(attempt->daemon->fs, item ? item->source : LIVE_VIEW, &source);
    (void)fs_describe_view(attempt->daemon->fs, attempt->plan->subject.id, &subject);
    return source.writes + subject.writes;
}

static bool is_merge(const struct switch_plan *plan)
{
    return plan->kind == SWITCH_COMMIT || plan->kind == SWITCH_UPDATE;
}

/* Previews the commit or the update, or makes it. */
static int merge(const struct attempt *attempt,
                 int (*run)(struct fs *fs, const struct fs_merge *request,
                            struct fs_changes *changes))
{
    struct daemon *daemon = attempt->daemon;
    struct buffer open = {0};
    struct fs_merge request = attempt->plan->merge;
    request.transaction = attempt->plan->subject.id;
    request.updates = attempt->plan->kind == SWITCH_UPDATE;
    request.open_inos = &open;
    int result = request.updates ? nodes_list_open(daemon->nodes, request.transaction, &open) : 0;
    if (result == 0)
        result = run(daemon->fs, &request, &attempt->invalidation->changes);
    buffer_free(&open);
    return result;
}

/* Lists what the switch would change now, in the invalidation. */
static int preview(struct attempt *attempt)
{
    const struct switch_plan *plan = attempt->plan;
    struct fs *fs = attempt->daemon->fs;
    struct fs_changes *changes = &attempt->invalidation->changes;
    fs_changes_clear(changes);
    attempt->previewed_writes = count_writes(attempt);
    if (plan->kind == SWITCH_WRITE)
        return list_written(plan, changes);
    if (plan->kind == SWITCH_RESTORE_IN)
        return fs_preview_restore_in(fs, plan->restore, changes);
    int result = is_merge(plan) ? merge(attempt, fs_preview_merge)
                                : fs_preview_rollback(fs, plan->subject.id, changes);
    return result < 0 ? result : renumbering_list_former(changes);
}

static int renew_and_merge(struct attempt *attempt)
{
    int result =
        fs_renew_for_commit(attempt->daemon->fs, attempt->plan->subject.id, &attempt->renewed);
    return result < 0 ? result : merge(attempt, fs_merge);
}

/* Changes the store, and lists what it has changed in the invalidation. Needs the gate. */
static int act(struct attempt *attempt)
{
    struct daemon *daemon = attempt->daemon;
    const struct switch_plan *plan = attempt->plan;
    struct fs_changes *changes = &attempt->invalidation->changes;
    struct view_id id = plan->subject.id;
    fs_changes_clear(changes);
    if (is_merge(plan))
        return renew_and_merge(attempt);
    if (plan->kind == SWITCH_RESTORE_IN)
        return fs_restore_in(daemon->fs, plan->restore, changes);
    if (plan->kind == SWITCH_ROLLBACK)
        return fs_rollback(daemon->fs, id, true, changes);
    if (plan->kind == SWITCH_DROP)
        return fs_drop(daemon->fs, id);
    if (plan->kind == SWITCH_SHELVE)
        return fs_shelve(daemon->fs, id);
    bool retried = false;
    int result = list_written(plan, changes);
    if (result == 0) {
        do
            result = fs_write(daemon->fs, id, plan->extents, plan->extent_count);
        while (retry_when_full(daemon, result, &retried));
    }
    return result;
}

/* Checks that the switch is safe, with the gate held. Programs may have changed further files while
 * the window was being opened, and then it lists the changes again. */
static int check_window(struct attempt *attempt, struct use_check *check)
{
    struct daemon *daemon = attempt->daemon;
    const struct switch_plan *plan = attempt->plan;
    const struct fs_changes *changes = &attempt->invalidation->changes;
    int result = window_check(daemon);
    bool has_moved_on =
        plan->kind != SWITCH_WRITE && count_writes(attempt) != attempt->previewed_writes;
    if (result == 0 && has_moved_on)
        result = preview(attempt);
    if (result == 0 && check)
        result = use_check_run(check, changes, plan->use);
    if (result == 0 && plan->only_checks)
        return -ECANCELED;
    if (result < 0 || !has_moved_on)
        return result;
    result = window_admit(daemon, changes, plan->kind == SWITCH_ROLLBACK);
    return result == 0 && check ? use_check_late(check, changes, plan->use) : result;
}

/* Copies the changes for the inotify events, before the window filters them. */
static void keep_for_watchers(struct attempt *attempt, struct view_id before,
                              struct prior_state prior)
{
    const struct fs_changes *changes = &attempt->invalidation->changes;
    struct finished_switch *finished = &attempt->finished;
    *finished =
        (struct finished_switch){attempt->invalidation->view, before,
                                 .only_wrote = attempt->plan->kind == SWITCH_WRITE, .prior = prior};
    const uint64_t *inos = changes->inos.data;
    for (size_t i = 0; i < changes->inos.length / sizeof *inos; i++)
        if (!buffer_find(&changes->kept, sizeof *inos, inos[i]))
            (void)buffer_append(&finished->changes.inos, &inos[i], sizeof *inos);
    (void)buffer_append(&finished->changes.names, changes->names.data, changes->names.length);
    events_expect(attempt->daemon, finished);
}

/* The instant of the switch. `check` is NULL if files in use do not matter. */
static int act_in_gate(struct attempt *attempt, struct use_check *check)
{
    struct daemon *daemon = attempt->daemon;
    const struct switch_plan *plan = attempt->plan;
    struct invalidation *invalidation = attempt->invalidation;
    gate_lock_exclusive(daemon);
    bool has_window = !only_ends_a_view(plan);
    int result = has_window ? check_window(attempt, check) : 0;
    /* A restore point has the number of the version that it keeps. A transaction has none. */
    struct view_id before = {
        reshapes_a_transaction(plan) ? NO_POINT : fs_status(daemon->fs, false).versions.current};
    struct prior_state prior = {0};
    if (result == 0 && reshapes_a_transaction(plan) && raises_events(attempt))
        prior_record(&prior, daemon->fs, invalidation->view, &invalidation->changes);
    if (result == 0)
        result = act(attempt);
    if (result < 0)
        prior_free(&prior);
    if (result == 0 && has_window) {
        attempt->orphans = invalidation->changes.orphans;
        invalidation->changes.orphans = (struct buffer){0};
        renumbering_apply(daemon, invalidation->view, &invalidation->changes);
        if (raises_events(attempt))
            keep_for_watchers(attempt, before, prior);
        window_filter_changes(daemon, &invalidation->changes, &invalidation->written);
    }
    if (result == 0 && plan->on_change)
        plan->on_change(daemon, plan->subject.id);
    if (result == 0)
        invalidation_register(invalidation);
    gate_unlock(daemon);
    return result;
}

/* Has the kernel drop the attributes of the files whose times were renewed. Those of the
 * transaction need that only if it stays open. */
static void notify_renewed_times(struct attempt *attempt, bool has_committed)
{
    const struct fs_ref *files = attempt->renewed.data;
    for (size_t i = 0; i < attempt->renewed.length / sizeof *files; i++)
        if (files[i].view.number == LIVE_VIEW.number || !has_committed)
            notify_inode(attempt->daemon, files[i], NO_PAGES);
    buffer_free(&attempt->renewed);
}

static bool goes_back(const struct attempt *attempt)
{
    struct view_info subject;
    return attempt->plan->kind == SWITCH_ROLLBACK || attempt->plan->kind == SWITCH_RESTORE_IN ||
           (fs_describe_view(attempt->daemon->fs, attempt->plan->subject.id, &subject) == 0 &&
            subject.is_restore);
}

static int try_in_window(struct attempt *attempt, bool takes_late_files)
{
    struct daemon *daemon = attempt->daemon;
    const struct switch_plan *plan = attempt->plan;
    struct view_id source = plan->kind == SWITCH_UPDATE ? LIVE_VIEW : plan->subject.id;
    int result = window_open(daemon, attempt->invalidation->view, source,
                             &attempt->invalidation->changes, takes_late_files);
    if (result < 0)
        return result;
    struct use_check *check =
        plan->use ? use_check_begin(daemon, attempt->invalidation->view, goes_back(attempt)) : NULL;
    result = plan->use && !check ? -ENOMEM : act_in_gate(attempt, check);
    notify_renewed_times(attempt, result == 0 && plan->kind == SWITCH_COMMIT);
    window_close(daemon);
    use_check_end(check);
    return result;
}

static int act_in_window(struct attempt *attempt)
{
    const struct env *env = store_env(attempt->daemon->store);
    int result = list_extents(attempt->plan, &attempt->invalidation->extents);
    if (result == 0)
        result = preview(attempt);
    if (result == 0)
        result = try_in_window(attempt, false);
    int64_t end_ns = env->steady_ns(env->context) + RETRY_NS;
    for (int tries = 1; result == -EAGAIN; tries++) {
        bool is_late = env->steady_ns(env->context) >= end_ns;
        result = is_late && tries > EXACT_TRIES ? -ETIMEDOUT
                                                : try_in_window(attempt, tries >= EXACT_TRIES);
    }
    return result;
}

int switch_run(struct daemon *daemon, const struct switch_plan *plan)
{
    struct invalidation *invalidation = invalidation_new(daemon);
    if (!invalidation)
        return -ENOMEM;
    invalidation->view =
        plan->kind == SWITCH_WRITE || reshapes_a_transaction(plan) ? plan->subject.id : LIVE_VIEW;
    bool only_ends = only_ends_a_view(plan);
    if (plan->kind == SWITCH_COMMIT || only_ends)
        invalidation->ended = plan->subject;
    /* The next window must not hold a request that this invalidation waits for. */
    pthread_mutex_lock(&daemon->switcher->mutex);
    struct attempt attempt = {.daemon = daemon, .plan = plan, .invalidation = invalidation};
    int result = only_ends ? act_in_gate(&attempt, NULL) : act_in_window(&attempt);
    if (result == 0)
        (void)job_run(&invalidation->job); /* cannot fail: its thread is reserved */
    if (result == 0 && raises_events(&attempt))
        events_post(daemon, &attempt.finished);
    pthread_mutex_unlock(&daemon->switcher->mutex);
    reaper_add_all(daemon, invalidation->view, &attempt.orphans);
    job_release(&invalidation->job);
    return result;
}
