/* Jobs: work that notifies the kernel, each on a thread of its own.
 *
 * A notification can block on a lock in the kernel. For example, a setxattr command holds the lock
 * of .vofs, and dropping a name needs the lock of its directory, while a program that tries to
 * remove .vofs takes the two the other way round. Since the job has its own thread, the command can
 * give up on it and return, which frees the lock.
 *
 * A notification can also wait for a request to be served. So the daemon must go on serving until
 * all have ended, and this file counts them. */
#ifndef VOFS_FUSE_KERNEL_JOB_H
#define VOFS_FUSE_KERNEL_JOB_H

#include "fuse/daemon.h"
#include "fuse/kernel/range.h"

#include <semaphore.h>
#include <stdatomic.h>

/* The first member of a struct that has the job's own data. Fill in the first four members, and
 * leave the rest zero. */
struct job {
    struct daemon *daemon;
    void (*work)(struct job *job);
    void (*free)(struct job *job);
    size_t stack_bytes;      /* 0 for the default */
    _Atomic size_t progress; /* `work` raises it, to show job_run() that it has not stalled */

    bool is_done, is_released; /* under the mutex of struct jobs */
    bool is_reserved, has_begun;
    sem_t go; /* a reserved thread waits on it */
};

enum {
    /* For jobs of which there can be thousands. It is the least that every architecture allows. */
    JOB_SMALL_STACK_BYTES = 128 * 1024
};

/* Returns the state for `daemon->jobs`, or NULL without memory. */
struct jobs *jobs_new(void);
/* Frees the state, or does nothing with NULL. No job may be running. */
void jobs_free(struct jobs *jobs);

/* Keeps the daemon serving until jobs_leave(), so that the caller may notify the kernel and start
 * jobs. Once the daemon is stopping it returns false, and jobs_leave() must not be called. A job
 * need not call it. */
bool jobs_enter(struct daemon *daemon);
/* Ends what jobs_enter() began. */
void jobs_leave(struct daemon *daemon);
/* Like jobs_enter(), for a command that will wait for the kernel on the thread of its request. It
 * also makes sure that another thread serves meanwhile. Returns 0, -ESHUTDOWN or -ENOMEM. */
int jobs_enter_command(struct daemon *daemon);
/* Ends what jobs_enter_command() began. */
void jobs_leave_command(struct daemon *daemon);
/* Makes jobs_enter() fail from now on, and waits for all jobs and all who have entered. Requests
 * must still be served meanwhile. */
void jobs_stop(struct daemon *daemon);
/* Whether jobs_stop() has been called, so that long work should end early. */
bool jobs_are_stopping(const struct daemon *daemon);

/* Creates the job's thread now, and lets it wait until the job is started or released. Use it for
 * work that must follow a change, since the change cannot be taken back for lack of a thread.
 * Returns false if there is no thread. */
bool job_reserve(struct job *job);
/* Starts the work. Returns false if there is no thread: the job then counts as done, although its
 * work never runs. */
bool job_start(struct job *job);
/* Starts the work, and waits until it is done or has made no progress for 5 s. Returns false as
 * job_start() does. */
bool job_run(struct job *job);
/* Starts a copy of the job, which frees itself when it is done. `size` is that of the whole struct,
 * and `free` is not used. Returns false without memory or a thread. */
bool job_detach(struct job *job, size_t size);
/* Whether the work has ended. */
bool job_is_done(struct job *job);
/* Gives up a job that was reserved or started. It is freed now, or when its work ends. */
void job_release(struct job *job);
/* The `free` of a job that came from malloc() and owns nothing else. */
void job_free(struct job *job);

/* Calls `work` on parts that together reach from 0 to `length`, and returns when all are done. If
 * the parts stand for many files or names, as `count` tells, several threads share them. */
void job_share(void *context, size_t count, uint64_t length,
               void (*work)(void *context, struct range part));

#endif
