#include "fuse/kernel/job.h"

#include "base/arith.h"
#include "fuse/daemon.h"
#include "fuse/kernel/loop.h"
#include "fuse/kernel/range.h"

#include <errno.h>
#include <pthread.h>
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

struct jobs {
    pthread_mutex_t mutex;
    pthread_cond_t one_has_ended;
    uint32_t active; /* threads of jobs, and callers of jobs_enter() */
    atomic_bool is_stopping;
};

struct jobs *jobs_new(void)
{
    struct jobs *jobs = calloc(1, sizeof *jobs);
    if (!jobs)
        return NULL;
    pthread_condattr_t steady;
    pthread_condattr_init(&steady);
    pthread_condattr_setclock(&steady, CLOCK_MONOTONIC);
    pthread_cond_init(&jobs->one_has_ended, &steady);
    pthread_condattr_destroy(&steady);
    pthread_mutex_init(&jobs->mutex, NULL);
    return jobs;
}

void jobs_free(struct jobs *jobs)
{
    free(jobs);
}

bool jobs_enter(struct daemon *daemon)
{
    struct jobs *jobs = daemon->jobs;
    pthread_mutex_lock(&jobs->mutex);
    bool is_allowed = !jobs->is_stopping;
    jobs->active += is_allowed;
    pthread_mutex_unlock(&jobs->mutex);
    return is_allowed;
}

void jobs_leave(struct daemon *daemon)
{
    struct jobs *jobs = daemon->jobs;
    pthread_mutex_lock(&jobs->mutex);
    jobs->active--;
    pthread_cond_broadcast(&jobs->one_has_ended);
    pthread_mutex_unlock(&jobs->mutex);
}

int jobs_enter_command(struct daemon *daemon)
{
    if (!jobs_enter(daemon))
        return -ESHUTDOWN;
    int result = loop_begin_wait();
    if (result < 0)
        jobs_leave(daemon);
    return result;
}

void jobs_leave_command(struct daemon *daemon)
{
    loop_end_wait();
    jobs_leave(daemon);
}

void jobs_stop(struct daemon *daemon)
{
    struct jobs *jobs = daemon->jobs;
    pthread_mutex_lock(&jobs->mutex);
    jobs->is_stopping = true;
    while (jobs->active > 0)
        pthread_cond_wait(&jobs->one_has_ended, &jobs->mutex);
    pthread_mutex_unlock(&jobs->mutex);
}

bool jobs_are_stopping(const struct daemon *daemon)
{
    return daemon->jobs->is_stopping;
}

/* Returns whether the job has been released, and so is the caller's to free. */
static bool mark_done(struct job *job)
{
    struct jobs *jobs = job->daemon->jobs;
    pthread_mutex_lock(&jobs->mutex);
    job->is_done = true;
    bool is_released = job->is_released;
    pthread_mutex_unlock(&jobs->mutex);
    return is_released;
}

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
    if (mark_done(job))
        job->free(job);
    jobs_leave(daemon);
    return NULL;
}

static bool spawn(struct job *job)
{
    pthread_t thread;
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    if (job->stack_bytes != 0)
        pthread_attr_setstacksize(&attributes, job->stack_bytes);
    struct jobs *jobs = job->daemon->jobs;
    pthread_mutex_lock(&jobs->mutex);
    jobs->active++;
    pthread_mutex_unlock(&jobs->mutex);
    bool has_started = pthread_create(&thread, &attributes, run, job) == 0;
    pthread_attr_destroy(&attributes);
    if (!has_started) {
        (void)mark_done(job);
        jobs_leave(job->daemon);
    }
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
    pthread_mutex_lock(&job->daemon->jobs->mutex);
    bool is_done = job->is_done;
    pthread_mutex_unlock(&job->daemon->jobs->mutex);
    return is_done;
}

bool job_run(struct job *job)
{
    struct daemon *daemon = job->daemon;
    if (!job_start(job))
        return false;

    pthread_mutex_lock(&daemon->jobs->mutex);
    for (int idle_seconds = 0; !job->is_done && idle_seconds < STALL_SECONDS;) {
        size_t progress = job->progress;
        struct timespec until;
        clock_gettime(CLOCK_MONOTONIC, &until);
        until.tv_sec++;
        int timed_out = 0;
        while (!job->is_done && !timed_out)
            timed_out =
                pthread_cond_timedwait(&daemon->jobs->one_has_ended, &daemon->jobs->mutex, &until);
        idle_seconds = job->progress == progress ? idle_seconds + 1 : 0;
    }
    pthread_mutex_unlock(&daemon->jobs->mutex);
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
    pthread_mutex_lock(&daemon->jobs->mutex);
    job->is_released = true;
    bool is_done = job->is_done;
    pthread_mutex_unlock(&daemon->jobs->mutex);
    if (is_done)
        job->free(job);
}
