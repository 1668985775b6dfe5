/* A deleted file works until the kernel forgets its node. That news comes a moment after unlink
 * has returned, so whatever needs the space at once waits for it. A command waits only briefly, as
 * a commit can delete millions of files, which take seconds to free.
 *
 * An orphan that cannot be freed does no harm. It is tried again then, and by the next mount. */
#include "fuse/daemon.h"
#include "fuse/kernel/loop.h"

#include <errno.h>
#include <unistd.h>

#define PATIENCE_NS (40 * NS_PER_MS)
/* After a wait in vain there is no other for so long, since one command can ask several times. */
#define IMPATIENCE_NS (200 * NS_PER_MS)

enum {
    FORGET_PAUSES = 1000,
    FORGET_PAUSE_US = 100,
};

static void reap(struct daemon *daemon, struct fs_ref orphan)
{
    daemon->reaped++;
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

/* Takes the list of uint64_t over. */
static void adopt(struct daemon *daemon, struct buffer *list)
{
    const uint64_t *inos = list->data;
    for (size_t i = 0; i < list->length / sizeof *inos; i++) {
        struct fs_ref ref = {LIVE_VIEW, inos[i]};
        if (fs_is_orphan(daemon->fs, ref))
            reaper_add(daemon, ref);
    }
    buffer_free(list);
}

static void adopt_all(struct daemon *daemon)
{
    struct buffer list = {0};
    (void)fs_list_orphans(daemon->fs, LIVE_VIEW, &list);
    adopt(daemon, &list);
}

struct adoption {
    struct job job;
    struct buffer list;
};

static void adopt_as_job(struct job *job)
{
    adopt(job->daemon, &((struct adoption *)job)->list);
    job->daemon->adoptions--;
}

void reaper_adopt(struct daemon *daemon, struct buffer *list)
{
    struct adoption adoption = {{.daemon = daemon, .work = adopt_as_job}, *list};
    *list = (struct buffer){0};
    daemon->adoptions++;
    if (adoption.list.length == 0 || !job_detach(&adoption.job, sizeof adoption))
        adopt_as_job(&adoption.job);
}

void reaper_await(struct daemon *daemon)
{
    if (daemon->adoptions > 0) /* without the mutex, or each forget would tie up a thread */
        adopt_all(daemon);
    for (int pauses = 0; nodes_expect_forget(&daemon->nodes, pauses == FORGET_PAUSES); pauses++) {
        loop_step_aside();
        usleep(FORGET_PAUSE_US);
        /* Time that goes to freeing other files does not count. */
        pthread_mutex_lock(&daemon->reaper_mutex);
        pthread_mutex_unlock(&daemon->reaper_mutex);
    }
    pthread_mutex_lock(&daemon->reaper_mutex);
    if (atomic_exchange(&daemon->has_unreaped, false))
        adopt_all(daemon);
    pthread_mutex_unlock(&daemon->reaper_mutex);
}

void reaper_settle(struct daemon *daemon)
{
    reaper_await(daemon);
    store_collect(daemon->store);
}

static bool is_reaping(struct daemon *daemon)
{
    if (daemon->adoptions > 0 || nodes_expect_forget(&daemon->nodes, false) ||
        pthread_mutex_trylock(&daemon->reaper_mutex) != 0)
        return true;
    pthread_mutex_unlock(&daemon->reaper_mutex);
    return false;
}

static bool await_until(struct daemon *daemon, int64_t end_ns)
{
    uint64_t reaped = daemon->reaped;
    while (is_reaping(daemon) && clock_steady_ns() < end_ns) {
        loop_step_aside();
        usleep(FORGET_PAUSE_US);
    }
    /* If no news at all has come, programs hold those files in some way other than open. */
    if (is_reaping(daemon) && daemon->reaped == reaped)
        (void)nodes_expect_forget(&daemon->nodes, true);
    return !is_reaping(daemon);
}

bool reaper_await_briefly(struct daemon *daemon)
{
    int64_t now_ns = clock_steady_ns();
    bool is_patient = now_ns >= daemon->impatient_until_ns;
    bool is_done = is_patient ? await_until(daemon, now_ns + PATIENCE_NS) : !is_reaping(daemon);
    if (is_patient && !is_done)
        daemon->impatient_until_ns = now_ns + PATIENCE_NS + IMPATIENCE_NS;
    if (is_done && atomic_exchange(&daemon->has_unreaped, false))
        adopt_all(daemon);
    return is_done;
}

bool reaper_settle_briefly(struct daemon *daemon)
{
    int64_t end_ns = clock_steady_ns() + PATIENCE_NS;
    return reaper_await_briefly(daemon) && store_collect_until(daemon->store, end_ns);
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
