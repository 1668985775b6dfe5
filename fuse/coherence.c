/* Keeping the kernel's caches true when a command changes files behind its back. */
#include "fuse/daemon.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    /* A reply or a forget that is on its way lands within this many pauses. */
    IN_FLIGHT_PAUSES = 10000,
    IN_FLIGHT_PAUSE_US = 100,
    STALL_SECONDS = 5,
};

bool notifier_enter(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    bool allowed = !daemon->stopping;
    daemon->notifiers += allowed;
    pthread_mutex_unlock(&daemon->notice_mutex);
    return allowed;
}

void notifier_leave(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    daemon->notifiers--;
    pthread_cond_broadcast(&daemon->notice_done);
    pthread_mutex_unlock(&daemon->notice_mutex);
}

void coherence_stop(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    daemon->stopping = true;
    while (daemon->notifiers > 0)
        pthread_cond_wait(&daemon->notice_done, &daemon->notice_mutex);
    pthread_mutex_unlock(&daemon->notice_mutex);
}

/* Before it drops a page that is dirty, the kernel writes it and waits for the answer. */
static int invalidate_open(struct daemon *daemon, const struct view_id *view, bool only_mappable)
{
    struct buffer list = {0};
    int result = nodes_list_open(&daemon->nodes, view, only_mappable, &list);
    const fuse_ino_t *ids = list.data;
    for (size_t i = 0; i < list.length / sizeof *ids; i++)
        fuse_lowlevel_notify_inval_inode(daemon->session, ids[i], 0, 0);
    buffer_free(&list);
    return result;
}

int coherence_push_mapped(struct daemon *daemon, const struct view_id *view)
{
    return invalidate_open(daemon, view, true);
}

struct job {
    struct daemon *daemon;
    struct fs_changes changes;
    struct view_info ended; /* the live view if none did */
    atomic_uint_fast64_t progress;
    bool done;      /* these two are under the notice mutex */
    bool abandoned; /* nobody waits, so the job frees itself */
};

static void invalidate_name(struct daemon *daemon, fuse_ino_t directory, const char *name)
{
    if (directory != 0)
        fuse_lowlevel_notify_inval_entry(daemon->session, directory, name, strlen(name));
}

/* If the kernel lacks a node that the table has, either a forget is on its way, or a reply with
 * the old attributes, which must not be the last word. */
static void invalidate_inode(struct daemon *daemon, uint64_t ino)
{
    for (int pauses = 0; pauses < IN_FLIGHT_PAUSES; pauses++) {
        fuse_ino_t id = nodes_find(&daemon->nodes, (struct fs_ref){LIVE_VIEW, ino});
        if (id == 0 || fuse_lowlevel_notify_inval_inode(daemon->session, id, 0, 0) != -ENOENT ||
            fuse_session_exited(daemon->session))
            return;
        usleep(IN_FLIGHT_PAUSE_US);
    }
}

/* Inodes go first: dropping a name sends a forget for its inode, which would have to be awaited. */
static void invalidate(struct job *job)
{
    struct daemon *daemon = job->daemon;
    const uint64_t *inos = job->changes.inos.data;
    for (size_t i = 0; i < job->changes.inos.length / sizeof *inos; i++, job->progress++)
        invalidate_inode(daemon, inos[i]);

    const char *names = job->changes.names.data;
    for (size_t at = 0; at < job->changes.names.length; job->progress++) {
        struct fs_ref directory = {.view = LIVE_VIEW};
        memcpy(&directory.ino, names + at, sizeof directory.ino);
        const char *name = names + at + sizeof directory.ino;
        invalidate_name(daemon, nodes_find(&daemon->nodes, directory), name);
        at += sizeof directory.ino + strlen(name) + 1;
    }

    if (job->ended.kind != VIEW_LIVE) {
        enum node_kind list = job->ended.kind == VIEW_SNAPSHOT ? NODE_SNAPSHOTS : NODE_TRANSACTIONS;
        invalidate_name(daemon, nodes_id(&daemon->nodes, &daemon->nodes.fixed[list]),
                        job->ended.name);
        (void)invalidate_open(daemon, &job->ended.id, false);
    }
    fs_changes_free(&job->changes);
}

static void *run_job(void *context)
{
    struct job *job = context;
    struct daemon *daemon = job->daemon;
    invalidate(job);
    pthread_mutex_lock(&daemon->notice_mutex);
    job->done = true;
    if (job->abandoned)
        free(job);
    pthread_mutex_unlock(&daemon->notice_mutex);
    notifier_leave(daemon);
    return NULL;
}

/* Called with the notice mutex held. Returns false if the job has stalled. */
static bool await(struct job *job)
{
    struct daemon *daemon = job->daemon;
    for (int idle_seconds = 0; !job->done && idle_seconds < STALL_SECONDS;) {
        uint64_t progress = job->progress;
        struct timespec until;
        clock_gettime(CLOCK_MONOTONIC, &until);
        until.tv_sec++;
        int timed_out = 0;
        while (!job->done && !timed_out)
            timed_out = pthread_cond_timedwait(&daemon->notice_done, &daemon->notice_mutex, &until);
        idle_seconds = job->progress == progress ? idle_seconds + 1 : 0;
    }
    return job->done;
}

/* The command holds the kernel's lock on .vofs, and dropping a name needs that of its directory.
 * A program that tries to remove or rename .vofs takes the two the other way round. So the work
 * has a thread of its own, and if that stalls the command returns, which frees it. */
void coherence_invalidate(struct daemon *daemon, struct fs_changes *changes,
                          const struct view_info *ended)
{
    struct job spare = {0};
    struct job *job = calloc(1, sizeof *job);
    if (!job)
        job = &spare;
    job->daemon = daemon;
    if (ended)
        job->ended = *ended;
    if (changes) {
        job->changes = *changes;
        *changes = (struct fs_changes){0};
    }

    pthread_t thread;
    pthread_mutex_lock(&daemon->notice_mutex);
    bool started = job != &spare && pthread_create(&thread, NULL, run_job, job) == 0;
    daemon->notifiers += started;
    bool abandoned = started && !await(job);
    job->abandoned = abandoned;
    pthread_mutex_unlock(&daemon->notice_mutex);
    if (started)
        pthread_detach(thread);
    else
        invalidate(job);
    if (!abandoned && job != &spare)
        free(job);
}
