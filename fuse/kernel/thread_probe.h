/* Telling a thread that waits for a lock in the kernel from one that is only slow. */
#ifndef VOFS_FUSE_KERNEL_THREAD_PROBE_H
#define VOFS_FUSE_KERNEL_THREAD_PROBE_H

#include <stdatomic.h>
#include <stdbool.h>

/* Start from zero. */
struct watch {
    char thread[48]; /* its directory in /proc, or empty */
    atomic_bool has_begun;
};

/* Call it from the thread that is to be watched. */
void watch_begin(struct watch *watch);
/* Without /proc, any thread that has begun passes for blocked. */
bool watch_is_blocked(const struct watch *watch);

#endif
