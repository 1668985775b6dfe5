/* The state of switches. Only files in this folder include it. */
#ifndef VOFS_FUSE_SWITCH_STATE_H
#define VOFS_FUSE_SWITCH_STATE_H

#include "base/buffer.h"
#include "fuse/switch/file_use.h"

#include <pthread.h>

enum {
    REFUSALS_KEPT = 32
};

struct switcher {
    pthread_mutex_t mutex; /* switch.c: held for a whole switch */

    /* in_use.c */
    pthread_mutex_t refusals_mutex;
    struct refusal {
        pid_t caller;
        struct file_use use;
    } refusals[REFUSALS_KEPT]; /* the latest first */

    /* databases.c: the PostgreSQL servers that have started, in any view, since the mount. */
    struct servers {
        pthread_mutex_t mutex;
        struct buffer list;
    } servers;
};

#endif
