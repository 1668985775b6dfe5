/* The state that background/ keeps in struct store. */
#ifndef VOFS_STORE_BACKGROUND_PARTS_H
#define VOFS_STORE_BACKGROUND_PARTS_H

#include <pthread.h>
#include <stdint.h>

struct background {
    pthread_t worker;           /* valid while wakeup.has_worker */
    int64_t sync_marker_due_ns; /* when to write a sync marker; 0 if the last sync has one */
};

#endif
