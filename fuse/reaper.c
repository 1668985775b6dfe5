/* A deleted file works until the kernel forgets its node. That news comes a moment after unlink
 * has returned, so whatever needs the space at once waits for it.
 *
 * An orphan that cannot be freed does no harm. It is tried again then, and by the next mount. */
#include "fuse/daemon.h"
#include "fuse/loop.h"

#include <errno.h>
#include <unistd.h>

enum {
    FORGET_PAUSES = 1000,
    FORGET_PAUSE_US = 100,
    BRIEF_PAUSES = 100,
    BRIEF_STEPS = 24, /* of the collector */
};

static void reap(struct daemon *daemon, struct fs_ref orphan)
{
    if (fs_reap(daemon->fs, orphan) == -ENOSPC && orphan.view.number == LIVE_VIEW.number)
        daemon->has_unreaped = true;
}

void reaper_add(struct daemon *daemon, struct fs_ref orphan)
{
    if (orphan.ino != 0 && !nodes_mark_orphan(&daemon->nodes, orphan))
        reap(daemon, orphan);
}

void reaper_forget(struct daemon *daemon, fuse_ino_t id, uint64_t lookups)
{
    struct fs_ref orphan;
    pthread_mutex_lock(&daemon->reaper_mutex);
    if (nodes_forget(&daemon->nodes, id, lookups, &orphan))
        reap(daemon, orphan);
    pthread_mutex_unlock(&daemon->reaper_mutex);
}

static void adopt(struct daemon *daemon)
{
    struct buffer list = {0};
    (void)fs_list_orphans(daemon->fs, LIVE_VIEW, &list);
    const uint64_t *inos = list.data;
    for (size_t i = 0; i < list.length / sizeof *inos; i++)
        reaper_add(daemon, (struct fs_ref){LIVE_VIEW, inos[i]});
    buffer_free(&list);
}

static void adopt_as_job(struct job *job)
{
    adopt(job->daemon);
    job->daemon->adoptions--;
}

void reaper_adopt(struct daemon *daemon)
{
    struct job job = {.daemon = daemon, .work = adopt_as_job};
    daemon->adoptions++;
    if (!job_detach(&job, sizeof job))
        adopt_as_job(&job);
}

void reaper_await(struct daemon *daemon)
{
    if (daemon->adoptions > 0) /* without the mutex, or each forget would tie up a thread */
        adopt(daemon);
    for (int pauses = 0; nodes_expect_forget(&daemon->nodes, pauses == FORGET_PAUSES); pauses++) {
        loop_step_aside();
        usleep(FORGET_PAUSE_US);
        /* Time that goes to freeing other files does not count. */
        pthread_mutex_lock(&daemon->reaper_mutex);
        pthread_mutex_unlock(&daemon->reaper_mutex);
    }
    pthread_mutex_lock(&daemon->reaper_mutex);
    if (atomic_exchange(&daemon->has_unreaped, false))
        adopt(daemon);
    pthread_mutex_unlock(&daemon->reaper_mutex);
}

void reaper_settle(struct daemon *daemon)
{
    reaper_await(daemon);
    store_collect(daemon->store);
}

void reaper_settle_briefly(struct daemon *daemon)
{
    for (int pauses = 0; daemon->adoptions > 0; pauses++) {
        if (pauses == BRIEF_PAUSES)
            return;
        usleep(FORGET_PAUSE_US);
    }
    reaper_await(daemon);
    store_collect_some(daemon->store, BRIEF_STEPS);
}

bool retry_when_full(struct daemon *daemon, int result, bool *retried)
{
    if (result != -ENOSPC || *retried)
        return false;
    daemon->has_unreaped = true; /* the mount may have left one */
    reaper_await(daemon);
    *retried = true;
    return true;
}
