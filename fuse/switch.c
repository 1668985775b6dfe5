/* Changes that the kernel does not know of, made so that its caches follow. */
#include "fuse/in_use.h"
#include "fuse/invalidation.h"
#include "fuse/window.h"

#include <errno.h>

enum {
    WINDOW_TRIES = 3
};

int switch_settle(struct daemon *daemon, struct view_id view)
{
    reaper_await(daemon);
    uint64_t refused = *refused_pages_of(daemon, view);
    int result = notify_mappable_files(daemon, &view);
    return result == 0 && *refused_pages_of(daemon, view) != refused ? daemon->page_error : result;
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

static int foresee(struct fs *fs, const struct switch_plan *plan, struct fs_changes *changes)
{
    if (plan->kind == SWITCH_WRITE)
        return list_written(plan, changes);
    return plan->kind == SWITCH_COMMIT
               ? fs_foresee_commit(fs, plan->subject.id, plan->prefer, changes)
               : fs_foresee_rollback(fs, plan->subject.id, changes);
}

static int act(struct daemon *daemon, const struct switch_plan *plan, struct fs_changes *changes)
{
    struct view_id id = plan->subject.id;
    if (plan->kind == SWITCH_COMMIT)
        return fs_commit(daemon->fs, id, plan->prefer, changes);
    if (plan->kind == SWITCH_ROLLBACK)
        return fs_rollback(daemon->fs, id, changes);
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

/* Without a window if the change only ends a view. `check` may be NULL. */
static int act_in_gate(struct daemon *daemon, const struct switch_plan *plan,
                       struct use_check *check, struct invalidation *invalidation)
{
    pthread_rwlock_wrlock(&daemon->gate);
    int result = check ? use_check_run(check, plan->use) : 0;
    if (result == 0)
        result = act(daemon, plan, &invalidation->changes);
    if (result == 0 && daemon->window)
        window_sum_up(daemon, &invalidation->changes, &invalidation->written);
    if (result == 0 && plan->kind == SWITCH_COMMIT)
        leases_note_commit(daemon, plan->subject.id);
    if (result == 0)
        invalidation_announce(invalidation);
    pthread_rwlock_unlock(&daemon->gate);
    return result;
}

struct attempt {
    struct daemon *daemon;
    const struct switch_plan *plan;
    bool is_last;
    int refusal; /* for a file in use that the window lacks */
};

static bool admits(void *context, const struct fs_changes *changes)
{
    struct attempt *attempt = context;
    if (!attempt->is_last)
        return window_covers(attempt->daemon, changes);
    if (attempt->plan->use)
        attempt->refusal = use_check_late(attempt->daemon, changes, attempt->plan->use);
    return attempt->refusal == 0;
}

static int try_in_window(struct attempt attempt, struct invalidation *invalidation)
{
    struct daemon *daemon = attempt.daemon;
    const struct switch_plan *plan = attempt.plan;
    struct fs_changes *changes = &invalidation->changes;
    int result = window_open(daemon, invalidation->view, plan->subject.id, changes);
    if (result < 0)
        return result;
    changes->inos.length = changes->names.length = 0;
    changes->admits = admits;
    changes->context = &attempt;
    struct use_check *check = plan->use ? use_check_begin(daemon) : NULL;
    result = plan->use && !check ? -ENOMEM : act_in_gate(daemon, plan, check, invalidation);
    changes->context = NULL;
    window_close(daemon);
    use_check_end(check);
    return attempt.refusal < 0 ? attempt.refusal : result;
}

/* Programs may change further files while a window is being opened. It is then opened anew, unless
 * they keep doing so. */
static int act_in_window(struct daemon *daemon, const struct switch_plan *plan,
                         struct invalidation *invalidation)
{
    struct fs_changes *changes = &invalidation->changes;
    int result = list_extents(plan, &invalidation->extents);
    if (result == 0)
        result = foresee(daemon->fs, plan, changes);
    if (result < 0)
        return result;
    result = -EAGAIN;
    for (int tries = 1; tries <= WINDOW_TRIES && result == -EAGAIN; tries++)
        result =
            try_in_window((struct attempt){daemon, plan, tries == WINDOW_TRIES, 0}, invalidation);
    return result;
}

int switch_run(struct daemon *daemon, const struct switch_plan *plan)
{
    struct invalidation *invalidation = invalidation_new(daemon);
    if (!invalidation)
        return -ENOMEM;
    invalidation->view = plan->kind == SWITCH_WRITE ? plan->subject.id : LIVE_VIEW;
    bool only_ends = plan->kind == SWITCH_DROP || plan->kind == SWITCH_SHELVE;
    if (plan->kind == SWITCH_COMMIT || only_ends)
        invalidation->ended = plan->subject;
    /* The next window must not hold a request that this invalidation waits for. */
    pthread_mutex_lock(&daemon->switch_mutex);
    int result = only_ends ? act_in_gate(daemon, plan, NULL, invalidation)
                           : act_in_window(daemon, plan, invalidation);
    if (result == 0)
        job_run(&invalidation->job);
    pthread_mutex_unlock(&daemon->switch_mutex);
    if (result < 0)
        invalidation->job.free(&invalidation->job);
    else
        job_release(&invalidation->job);
    if (result == 0 && (plan->kind == SWITCH_COMMIT || plan->kind == SWITCH_ROLLBACK))
        reaper_adopt(daemon);
    return result;
}
