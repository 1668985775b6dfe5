/* The state of tracking. Only files in this folder include it. */
#ifndef VOFS_FUSE_TRACKING_STATE_H
#define VOFS_FUSE_TRACKING_STATE_H

#include "base/buffer.h"
#include "fuse/switch/switch.h"
#include "registry/identity.h"
#include "registry/store_dir.h"
#include "track/track.h"

#include <pthread.h>

enum {
    FAILURES_KEPT = 32
};

struct tracking {
    /* tracking.c */
    pthread_mutex_t mutex; /* held for a whole scan or change */
    struct tracker *tracker;
    char *staging;
    struct store_id id;
    char *directory;                /* of the last scan; or NULL */
    struct identity identity;       /* what the caller of that scan found there */
    bool is_scanned;                /* the last scan has succeeded */
    const struct switch_plan *plan; /* what the caller has asked for; NULL during a scan */
    bool is_updated;                /* the transaction was updated on the way to its commit */
    bool is_made;                   /* the store has that change */

    /* reports.c */
    pthread_mutex_t reports_mutex;
    struct failure {
        pid_t caller;
        int error; /* 0 in an unused slot */
        bool is_updated;
        struct track_report report;
    } failures[FAILURES_KEPT]; /* the latest first */
    struct buffer collisions;  /* the struct collision of each that nobody has been told of */
};

#endif
