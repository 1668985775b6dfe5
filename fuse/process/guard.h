/* The guard: a small process that cuts the kernel's connection when the daemon is killed.
 *
 * The kernel does that itself once the daemon's last thread has gone. But a thread that is killed
 * inside a notification may be waiting, beyond the reach of signals, for a lock that an unanswered
 * request holds. It would keep the mount hung and the image locked for ever. */
#ifndef VOFS_FUSE_PROCESS_GUARD_H
#define VOFS_FUSE_PROCESS_GUARD_H

#include "mirror/channel.h"

#include <stdint.h>

/* Call these from the main thread, the first before any other exists. They do what they can: where
 * the kernel's fusectl filesystem is out of reach, there is no guard. */
void guard_start(struct secret *passphrase, struct mirror_key *key); /* it keeps no copy of them */
void guard_watch(uint32_t connection); /* the minor number of the mount's device */
void guard_stop(void);

#endif
