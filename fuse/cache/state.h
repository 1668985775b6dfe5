/* The state of cache coherence. Only files in this folder include it. */
#ifndef VOFS_FUSE_CACHE_STATE_H
#define VOFS_FUSE_CACHE_STATE_H

#include "base/buffer.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/queue.h>

enum {
    FILE_LOCKS = 64,
    NAME_LOCKS = 64,
};

struct cache {
    pthread_rwlock_t gate; /* see cache.h */

    /* window.c, hold.c and drop.c */
    pthread_mutex_t window_mutex;
    struct window *_Atomic window; /* the open one, or NULL; requests use it under that mutex */

    /* invalidation.c */
    pthread_mutex_t invalidations_mutex;
    LIST_HEAD(, invalidation) invalidations; /* that are under way */

    /* late_replies.c */
    struct late_replies {
        pthread_mutex_t mutex;
        struct buffer latest;       /* the last reply to each thread */
        size_t prune_at;            /* the count at which to look for threads that have ended */
        atomic_bool has_lost_track; /* a reply could not be recorded */
    } late_replies;

    /* io.c */
    pthread_rwlock_t file_locks[FILE_LOCKS]; /* by inode number */
    _Atomic uint64_t refused_pages[2]; /* failed writes of mapped pages: live, and elsewhere */
    _Atomic int page_error;            /* why the last of them failed */

    pthread_mutex_t name_locks[NAME_LOCKS]; /* eviction.c: by the name of a view */
    _Atomic uint32_t self_calls;            /* self_call.c: how many are under way */
};

#endif
