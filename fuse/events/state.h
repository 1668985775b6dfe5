/* The state of the events. Only files in this folder include it. */
#ifndef VOFS_FUSE_EVENTS_STATE_H
#define VOFS_FUSE_EVENTS_STATE_H

#include "base/buffer.h"
#include "base/set.h"
#include "fs/fs.h"
#include "fuse/events/call.h"

#include <pthread.h>
#include <stdatomic.h>

struct events {
    /* events.c and new_directories.c. The counts also number the switches, from 1. They change
     * under the mutex, but can be read without it. */
    pthread_mutex_t mutex;
    struct buffer waiting; /* struct finished_switch */
    bool has_job;
    _Atomic uint64_t expected, posted, served;
    _Atomic uint64_t rearranged; /* the last switch that may have made or moved a directory */
    struct set named;            /* the directory names that the kernel got with events pending */
    bool has_lost_track;         /* one could not be added */

    _Atomic uint64_t announced; /* the last switch whose directories have had their calls */

    /* events_await() waits for all events of the switch `awaited`, and for the events of the
     * directories of `awaited_directories`. */
    _Atomic uint64_t awaited, awaited_directories;
    atomic_bool is_calling; /* a batch of event calls is under way */

    /* caller.c sets this, and answers.c reads it. */
    struct current_call {
        _Atomic pid_t thread; /* that makes the calls, or 0 */
        pthread_mutex_t mutex;
        const struct event_call *call; /* under the mutex; NULL between calls */
    } current;

    struct exec_hold {
        pthread_mutex_t mutex;
        struct fs_ref file; /* that an event call may have open; its number is 0 if there is none */
        struct buffer held; /* struct held_request */
    } exec_hold;
};

#endif
