/* Starting the library's own threads. */
#ifndef VOFS_BASE_THREAD_H
#define VOFS_BASE_THREAD_H

#include <pthread.h>
#include <signal.h>

/* Starts a joinable thread with all signals blocked, so that it never gets the program's signals.
 * Returns 0 or a negative errno value. */
static inline int thread_start(pthread_t *thread, void *(*run)(void *context), void *context)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int error = pthread_create(thread, NULL, run, context);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return -error;
}

#endif
