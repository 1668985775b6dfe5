#include "fuse/invalidation.h"

#include "base/bytes.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    /* A reply or a forget that is on its way lands within this many pauses. */
    IN_FLIGHT_PAUSES = 10000,
    IN_FLIGHT_PAUSE_US = 100,
    STALL_SECONDS = 5,
};

struct invalidation *invalidation_new(struct daemon *daemon)
{
    struct invalidation *job = calloc(1, sizeof *job);
    if (job)
        job->daemon = daemon;
    return job;
}

void invalidation_free(struct invalidation *job)
{
    fs_changes_free(&job->changes);
    buffer_free(&job->refused);
    free(job);
}

void invalidation_announce(struct invalidation *job)
{
    pthread_mutex_lock(&job->daemon->notice_mutex);
    LIST_INSERT_HEAD(&job->daemon->invalidations, job, in_daemon);
    job->daemon->notifiers++;
    pthread_mutex_unlock(&job->daemon->notice_mutex);
}

static bool holds(const struct buffer *buffer, const void *bytes, size_t length)
{
    return buffer->length > 0 && memmem(buffer->data, buffer->length, bytes, length);
}

bool name_is_stale(fuse_req_t req, struct fs_ref directory, const char *name)
{
    /* After the caller's id comes the name as struct fs_changes spells it. */
    uint8_t key[sizeof(pid_t) + sizeof directory.ino + FS_NAME_MAX + 1];
    uint8_t *at = key;
    if (directory.view.number != LIVE_VIEW.number || strlen(name) > FS_NAME_MAX)
        return false;
    put_bytes(&at, &fuse_req_ctx(req)->pid, sizeof(pid_t));
    put_bytes(&at, &directory.ino, sizeof directory.ino);
    put_bytes(&at, name, strlen(name) + 1);
    size_t length = (size_t)(at - key);

    struct daemon *daemon = daemon_of(req);
    struct invalidation *job;
    bool stale = false;
    pthread_mutex_lock(&daemon->notice_mutex);
    LIST_FOREACH (job, &daemon->invalidations, in_daemon) {
        if (holds(&job->changes.names, key + sizeof(pid_t), length - sizeof(pid_t)) &&
            !holds(&job->refused, key, length)) {
            (void)buffer_append(&job->refused, key, length); /* or else it is refused again */
            stale = true;
        }
    }
    pthread_mutex_unlock(&daemon->notice_mutex);
    return stale;
}

bool pages_are_stale(struct daemon *daemon, struct fs_ref file)
{
    const struct invalidation *job;
    bool stale = false;
    pthread_mutex_lock(&daemon->notice_mutex);
    LIST_FOREACH (job, &daemon->invalidations, in_daemon) {
        const uint64_t *inos = job->changes.inos.data;
        for (size_t i = job->progress; i < job->changes.inos.length / sizeof *inos; i++)
            stale |= inos[i] == file.ino;
    }
    pthread_mutex_unlock(&daemon->notice_mutex);
    return stale && file.view.number == LIVE_VIEW.number;
}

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
static void invalidate(struct invalidation *job)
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
        (void)notify_open_files(daemon, &job->ended.id, false);
    }
}

static void *run_job(void *context)
{
    struct invalidation *job = context;
    struct daemon *daemon = job->daemon;
    invalidate(job);
    pthread_mutex_lock(&daemon->notice_mutex);
    LIST_REMOVE(job, in_daemon);
    job->done = true;
    if (job->abandoned)
        invalidation_free(job);
    pthread_mutex_unlock(&daemon->notice_mutex);
    notifier_leave(daemon);
    return NULL;
}

/* Called with the notice mutex held. Returns false if the job has stalled. */
static bool await(struct invalidation *job)
{
    struct daemon *daemon = job->daemon;
    for (int idle_seconds = 0; !job->done && idle_seconds < STALL_SECONDS;) {
        size_t progress = job->progress;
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
void invalidation_run(struct invalidation *job)
{
    struct daemon *daemon = job->daemon;
    pthread_t thread;
    if (pthread_create(&thread, NULL, run_job, job) != 0) {
        job->abandoned = true;
        run_job(job);
        return;
    }
    pthread_detach(thread);
    pthread_mutex_lock(&daemon->notice_mutex);
    if (await(job))
        invalidation_free(job);
    else
        job->abandoned = true;
    pthread_mutex_unlock(&daemon->notice_mutex);
}
