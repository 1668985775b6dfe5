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
    _Atomic uint64_t awaited;    /* the last switch whose events a command waits for */
    atomic_bool is_calling;      /* a batch of event calls is under way */

    /* new_directories.c, under the same mutex. A name is known by a hash, its key. */
    struct new_directories {
        struct buffer untold; /* the switches with untold names, in order */
        struct buffer guards;
        struct set in_use;   /* it is emptied when no events are pending */
        bool has_lost_track; /* a key could not be added to `in_use` */
        bool has_given_up;   /* a hold has timed out, and the calls have not moved on since */
        uint64_t parked;     /* the id of a directory, or 0 */
        uint64_t vacated; /* the key of its name, until a lookup gives that to the kernel again */
        pthread_cond_t released;
        atomic_uint held; /* the number of requests; it can be read without the mutex */
    } directories;

    /* caller.c sets this, and answers.c reads it. */
    struct current_call {
        _Atomic pid_t thread; /* that makes the calls, or 0 */
        pthread_mutex_t mutex;
        const struct event_call *call; /* under the mutex; NULL between calls */
        /* These are under the mutex too. */
        bool has_locked;    /* the kernel has the call's directories locked, and checks them next */
        bool has_lent_mode; /* an answer has shown one of them as writable, which it is not */
    } current;

    struct exec_hold {
        pthread_mutex_t mutex;
        struct fs_ref file; /* that an event call may have open; its number is 0 if there is none */
        struct buffer held; /* struct held_request */
    } exec_hold;
};

#endif
