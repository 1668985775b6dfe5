/* Raising the inotify events of a switch. That takes several round trips for each file, so it is
 * done in the background, and only for the files and directories that some process watches. */
#ifndef VOFS_FUSE_EVENTS_H
#define VOFS_FUSE_EVENTS_H

#include "fuse/deeds.h"

#include <stdatomic.h>

struct daemon;

struct events {
    /* These two are under the notice mutex. */
    struct buffer waiting; /* struct switched */
    bool has_job;

    atomic_bool is_replaying;
};

/* For once the kernel has dropped what the switch changed. It takes the changes over. Without
 * memory there are no events, and without a thread they wait for the next switch. */
void events_post(struct daemon *daemon, struct switched *switched);
/* A replay keeps the mount busy, so it pauses while an unmount is expected. This waits for that. */
void events_await_pause(struct daemon *daemon);
void events_free(struct events *events);

#endif
