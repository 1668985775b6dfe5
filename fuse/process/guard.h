/* The guard is a small process that cuts the kernel's connection when the daemon is killed.
 *
 * The kernel does that itself once the daemon's last thread has gone. But a thread that is killed
 * inside a notification may be waiting, beyond the reach of signals, for a lock that an unanswered
 * request holds. That thread would keep the mount hung and the image locked for ever.
 *
 * Call these functions from the main thread. They report no failure: where the kernel's fusectl
 * filesystem is out of reach, the daemon runs without a guard. */
#ifndef VOFS_FUSE_PROCESS_GUARD_H
#define VOFS_FUSE_PROCESS_GUARD_H

#include "base/secret.h"
#include "mirror/key.h"

#include <stdint.h>

/* Forks the guard, which wipes its copy of the two secrets. No other thread may exist yet. */
void guard_start(struct secret *passphrase, struct mirror_key *key);
/* Tells the guard which connection to cut: the minor number of the mount's device. */
void guard_watch(uint32_t connection);
/* Ends the guard without cutting anything, and waits for it. */
void guard_stop(void);

#endif
