#include "fuse/nodes/reaper.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "base/env.h"
#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/kernel/job.h"
#include "fuse/kernel/loop.h"
#include "fuse/nodes/node.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#define BRIEF_WAIT_NS (40 * NS_PER_MS)
/* After a brief wait has run out, there is no other for this long. One command can ask several
 * times. */
#define NO_WAIT_NS (200 * NS_PER_MS)

enum {
    FORGET_PAUSES = 1000,
    FORGET_PAUSE_US = 100,
};

struct reaper {
    pthread_mutex_t mutex;            /* held from a forget until its orphan has been freed */
    pthread_mutex_t unnamed_mutex;    /* see reaper_begin_unnamed() */
    atomic_bool has_unreaped;         /* an orphan of the live tree could not be freed */
    _Atomic uint32_t background_jobs; /* jobs of reaper_add_all() that are under way */
    _Atomic uint64_t reaped;          /* orphans since the mount */
    _Atomic int64_t no_wait_until_ns;
};

struct reaper *reaper_new(void)
{
    struct reaper *reaper = calloc(1, sizeof *reaper);
    if (!reaper)
        return NULL;
    pthread_mutex_init(&reaper->mutex, NULL);
    pthread_mutex_init(&reaper->unnamed_mutex, NULL);
    return reaper;
}

void reaper_free(struct reaper *reaper)
{
    free(reaper);
}

static void reap(struct daemon *daemon, struct fs_ref orphan)
{
    daemon->reaper->reaped++;
    if (fs_reap(daemon->fs, orphan) == -ENOSPC && orphan.view.number == LIVE_VIEW.number)
        daemon->reaper->has_unreaped = true;
}

void reaper_add(struct daemon *daemon, struct fs_ref orphan)
{
    if (orphan.ino != 0 && !nodes_mark_orphan(daemon->nodes, orphan))
        reap(daemon, orphan);
}

void reaper_begin_unnamed(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->reaper->unnamed_mutex);
}

void reaper_end_unnamed(struct daemon *daemon)
{
    pthread_mutex_unlock(&daemon->reaper->unnamed_mutex);
}

void reaper_forget(struct daemon *daemon, fuse_ino_t id, uint64_t lookups)
{
    struct fs_ref orphan;
    pthread_mutex_lock(&daemon->reaper->mutex);
    if (nodes_forget(daemon->nodes, id, lookups, &orphan))
        reap(daemon, orphan);
    pthread_mutex_unlock(&daemon->reaper->mutex);
}

/* Calls reaper_add() for each uint64_t in the list that is an orphan of the view, and frees
 * the list. */
static void add_listed(struct daemon *daemon, struct view_id view, struct buffer *list)
{
    const uint64_t *inos = list->data;
    for (size_t i = 0; i < list->length / sizeof *inos; i++) {
        struct fs_ref ref = {view, inos[i]};
        pthread_mutex_lock(&daemon->reaper->unnamed_mutex);
        bool is_orphan = fs_is_orphan(daemon->fs, ref);
        pthread_mutex_unlock(&daemon->reaper->unnamed_mutex);
        if (is_orphan)
            reaper_add(daemon, ref);
    }
    buffer_free(list);
}

static void add_unreaped(struct daemon *daemon)
{
    struct buffer list = {0};
    (void)fs_list_orphans(daemon->fs, LIVE_VIEW, &list);
    add_listed(daemon, LIVE_VIEW, &list);
}

struct addition {
    struct job job;
    struct view_id view;
    struct buffer list;
};

static void add_as_job(struct job *job)
{
    struct addition *addition = (struct addition *)job;
    add_listed(job->daemon, addition->view, &addition->list);
    job->daemon->reaper->background_jobs--;
}

void reaper_add_all(struct daemon *daemon, struct view_id view, struct buffer *list)
{
    struct addition addition = {{.daemon = daemon, .work = add_as_job}, view, *list};
    *list = (struct buffer){0};
    daemon->reaper->background_jobs++;
    if (addition.list.length == 0 || !job_detach(&addition.job, sizeof addition))
        add_as_job(&addition.job);
}

void reaper_await(struct daemon *daemon)
{
    if (daemon->reaper->background_jobs >
        0) /* without the mutex, or each forget would tie up a thread */
        add_unreaped(daemon);
    for (int pauses = 0; nodes_expect_forget(daemon->nodes, pauses == FORGET_PAUSES); pauses++) {
        loop_hand_off();
        usleep(FORGET_PAUSE_US);
        /* Time that goes to freeing other files does not count. */
        pthread_mutex_lock(&daemon->reaper->mutex);
        pthread_mutex_unlock(&daemon->reaper->mutex);
    }
    pthread_mutex_lock(&daemon->reaper->mutex);
    if (atomic_exchange(&daemon->reaper->has_unreaped, false))
        add_unreaped(daemon);
    pthread_mutex_unlock(&daemon->reaper->mutex);
}

void reaper_settle(struct daemon *daemon)
{
    reaper_await(daemon);
    store_collect(daemon->store);
}

static bool is_reaping(struct daemon *daemon)
{
    if (daemon->reaper->background_jobs > 0 || nodes_expect_forget(daemon->nodes, false) ||
        pthread_mutex_trylock(&daemon->reaper->mutex) != 0)
        return true;
    pthread_mutex_unlock(&daemon->reaper->mutex);
    return false;
}

static bool await_until(struct daemon *daemon, int64_t end_ns)
{
    uint64_t reaped = daemon->reaper->reaped;
    while (is_reaping(daemon) && clock_steady_ns() < end_ns) {
        loop_hand_off();
        usleep(FORGET_PAUSE_US);
    }
    /* If no forget at all has come, programs hold those files in some way other than by opening
     * them. */
    if (is_reaping(daemon) && daemon->reaper->reaped == reaped)
        (void)nodes_expect_forget(daemon->nodes, true);
    return !is_reaping(daemon);
}

bool reaper_await_briefly(struct daemon *daemon)
{
    int64_t now_ns = clock_steady_ns();
    bool may_wait = now_ns >= daemon->reaper->no_wait_until_ns;
    bool is_done = may_wait ? await_until(daemon, now_ns + BRIEF_WAIT_NS) : !is_reaping(daemon);
    if (may_wait && !is_done)
        daemon->reaper->no_wait_until_ns = now_ns + BRIEF_WAIT_NS + NO_WAIT_NS;
    if (is_done && atomic_exchange(&daemon->reaper->has_unreaped, false))
        add_unreaped(daemon);
    return is_done;
}

bool reaper_settle_briefly(struct daemon *daemon)
{
    int64_t end_ns = clock_steady_ns() + BRIEF_WAIT_NS;
    return reaper_await_briefly(daemon) && store_collect_until(daemon->store, end_ns);
}

bool retry_when_full(struct daemon *daemon, int result, bool *retried)
{
    if (result != -ENOSPC || *retried)
        return false;
    daemon->reaper->has_unreaped = true; /* the mount may have left one */
    reaper_await(daemon);
    *retried = true;
    return true;
}
