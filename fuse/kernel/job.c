/* Jobs that notify the kernel while a request waits.
 *
 * A command holds the kernel's lock on .vofs, and dropping a name needs that of its directory. A
 * program that tries to remove or rename .vofs takes the two the other way round. So a job has a
 * thread of its own, and if that stalls the command can still return, which frees it. */
#include "base/arith.h"
#include "fuse/daemon.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    STALL_SECONDS = 5,
    SHARES_MAX = 4,
    SHARE_MIN = 256, /* files or names that are worth a thread */
};

struct share {
    void *context;
    void (*work)(void *context, struct range part);
    struct range part;
    pthread_t thread;
    bool has_thread;
};

static void *run(void *context)
{
    struct job *job = context;
    struct daemon *daemon = job->daemon;
    if (job->is_reserved) {
        (void)TEMP_FAILURE_RETRY(sem_wait(&job->go));
        sem_destroy(&job->go);
    }
    if (job->has_begun)
        job->work(job);
    pthread_mutex_lock(&daemon->notice_mutex);
    job->is_done = true;
    bool is_released = job->is_released;
    pthread_mutex_unlock(&daemon->notice_mutex);
    if (is_released)
        job->free(job);
    notifier_leave(daemon);
    return NULL;
}

static void count_notifier(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->notice_mutex);
    daemon->notifiers++;
    pthread_mutex_unlock(&daemon->notice_mutex);
}

static bool spawn(struct job *job)
{
    pthread_t thread;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    if (job->stack_bytes != 0)
        pthread_attr_setstacksize(&attributes, job->stack_bytes);
    count_notifier(job->daemon);
    bool has_started = pthread_create(&thread, &attributes, run, job) == 0;
    pthread_attr_destroy(&attributes);
    if (!has_started)
        notifier_leave(job->daemon);
    return has_started;
}

bool job_reserve(struct job *job)
{
    job->is_reserved = true;
    sem_init(&job->go, 0, 0);
    return spawn(job);
}

bool job_start(struct job *job)
{
    job->has_begun = true;
    return job->is_reserved ? sem_post(&job->go) == 0 : spawn(job);
}

bool job_is_done(struct job *job)
{
    pthread_mutex_lock(&job->daemon->notice_mutex);
    bool is_done = job->is_done;
    pthread_mutex_unlock(&job->daemon->notice_mutex);
    return is_done;
}

bool job_run(struct job *job)
{
    struct daemon *daemon = job->daemon;
    if (!job_start(job))
        return false;

    pthread_mutex_lock(&daemon->notice_mutex);
    for (int idle_seconds = 0; !job->is_done && idle_seconds < STALL_SECONDS;) {
        size_t progress = job->progress;
        struct timespec until;
        clock_gettime(CLOCK_MONOTONIC, &until);
        until.tv_sec++;
        int timed_out = 0;
        while (!job->is_done && !timed_out)
            timed_out = pthread_cond_timedwait(&daemon->notice_done, &daemon->notice_mutex, &until);
        idle_seconds = job->progress == progress ? idle_seconds + 1 : 0;
    }
    pthread_mutex_unlock(&daemon->notice_mutex);
    return true;
}

void job_free(struct job *job)
{
    free(job);
}

bool job_detach(struct job *job, size_t size)
{
    struct job *copy = malloc(size);
    if (copy) {
        memcpy(copy, job, size);
        copy->free = job_free;
        copy->is_released = true;
    }
    if (copy && job_start(copy))
        return true;
    free(copy);
    return false;
}

static void *run_share(void *context)
{
    const struct share *share = context;
    share->work(share->context, share->part);
    return NULL;
}

void job_share(void *context, size_t count, uint64_t length,
               void (*work)(void *context, struct range part))
{
    struct share shares[SHARES_MAX];
    long cores = count < 2 * (size_t)SHARE_MIN ? 1 : sysconf(_SC_NPROCESSORS_ONLN);
    size_t parts = cores > 1 ? min_u64(min_u64((uint64_t)cores, SHARES_MAX), count / SHARE_MIN) : 1;
    for (size_t i = 0; i < parts; i++) {
        struct share *share = &shares[i];
        *share =
            (struct share){context, work, .part = {length * i / parts, length * (i + 1) / parts}};
        share->has_thread = i > 0 && pthread_create(&share->thread, NULL, run_share, share) == 0;
    }
    for (size_t i = 0; i < parts; i++) {
        if (shares[i].has_thread)
            pthread_join(shares[i].thread, NULL);
        else
            run_share(&shares[i]);
    }
}

void job_release(struct job *job)
{
    struct daemon *daemon = job->daemon;
    if (job->is_reserved && !job->has_begun)
        sem_post(&job->go);
    pthread_mutex_lock(&daemon->notice_mutex);
    job->is_released = true;
    bool is_done = job->is_done;
    pthread_mutex_unlock(&daemon->notice_mutex);
    if (is_done)
        job->free(job);
}
