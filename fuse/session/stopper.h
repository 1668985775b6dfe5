/* The stopper: a thread that ends the session, at a signal or after 'vofs unmount'. */
#ifndef VOFS_FUSE_SESSION_STOPPER_H
#define VOFS_FUSE_SESSION_STOPPER_H

#include "fuse/daemon.h"

#include <signal.h>

struct stopper {
    struct daemon *daemon;
    pthread_t thread, loop_thread;
    sigset_t signals;
    atomic_bool loop_ended;
};

/* Call these from the thread that runs the loop: before the mount, before the loop and after it. */
void stopper_init(struct stopper *stopper, struct daemon *daemon);
int stopper_start(struct stopper *stopper);
void stopper_join(struct stopper *stopper);

/* The kernel goes on while any namespace has a copy of the mount, and each 'vofs run' makes one.
 * If the mount leaves the daemon's own within a few seconds of this call, the daemon stops as soon
 * as no file is open. With `expects` false one such call is taken back. */
void stopper_expect_unmount(struct daemon *daemon, bool expects);

#endif
