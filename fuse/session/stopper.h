/* The stopper is a thread that ends the session, at a signal or after 'vofs unmount'.
 *
 * The kernel keeps the connection while any namespace has a copy of the mount, and each 'vofs run'
 * makes one. So after an unmount has been announced (kernel/unmount.h), the stopper watches the
 * daemon's own namespace for a few seconds. If the mount leaves it, the daemon stops as soon as no
 * file is open.
 *
 * The daemon of a tracked directory also stops once a whole idle period has passed without a
 * request, if nobody has a handle, an open file or a working directory in the mount.
 *
 * Call these functions from the thread that runs the loop. */
#ifndef VOFS_FUSE_SESSION_STOPPER_H
#define VOFS_FUSE_SESSION_STOPPER_H

#include "fuse/daemon.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>

struct stopper {
    struct daemon *daemon;
    pthread_t thread, loop_thread;
    sigset_t signals;
    atomic_bool loop_ended;
};

/* Blocks the signals that the stopper waits for. Call it before the mount. */
void stopper_init(struct stopper *stopper, struct daemon *daemon);
/* Starts the thread, before the loop. Returns 0 or an error. */
int stopper_start(struct stopper *stopper);
/* Waits for the thread, after the loop. No job is running when it returns. */
void stopper_join(struct stopper *stopper);

#endif
