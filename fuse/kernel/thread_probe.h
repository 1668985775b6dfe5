/* Tells a thread of the daemon that waits for a lock in the kernel from one that is only slow. */
#ifndef VOFS_FUSE_KERNEL_THREAD_PROBE_H
#define VOFS_FUSE_KERNEL_THREAD_PROBE_H

#include <stdatomic.h>
#include <stdbool.h>

/* Start from zero. */
struct thread_probe {
    char thread[48]; /* its directory in /proc, or empty */
    atomic_bool has_begun;
};

/* Ties the probe to the calling thread. */
void thread_probe_begin(struct thread_probe *probe);
/* Whether the thread is in an uninterruptible sleep, or has ended. False until it has called
 * thread_probe_begin(). Without /proc, always true after that. */
bool thread_is_blocked(const struct thread_probe *probe);

#endif
