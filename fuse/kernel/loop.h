/* The threads that serve requests, as a leader and its followers.
 *
 * Waking a thread costs more than most requests do. So one thread, the leader, serves request after
 * request, and polls for a moment when there is none. The followers sleep where the kernel does not
 * wake them. Before work that may be slow the leader hands off its role, and the next request then
 * wakes a follower. If the leader stalls in other work, a watchdog hands off for it within a few
 * milliseconds.
 *
 * A read counts as slow work. The exception is a lone reader that goes through a file in order: the
 * leader keeps its reads for as long as they prove quick, because a second thread would compete
 * with that reader for a core. */
#ifndef VOFS_FUSE_KERNEL_LOOP_H
#define VOFS_FUSE_KERNEL_LOOP_H

#include <fuse_lowlevel.h>

/* Serves requests until the connection ends, or until fuse_session_exit() and a signal to this
 * thread. Returns 0 or an error, once no request is being served. */
int loop_run(struct fuse_session *session);

/* Returns a number that changes with each request. */
uint64_t loop_activity(void);

/* Lets another thread take the next request. Call it before waiting for anything that needs a
 * request served. It does nothing in a thread that is not the leader. */
void loop_hand_off(void);
/* Announces that the current request cannot end until others have been served, and makes sure that
 * a thread is left for those. Returns 0, and loop_end_wait() must follow, or -ENOMEM. */
int loop_begin_wait(void);
/* Ends what loop_begin_wait() began. */
void loop_end_wait(void);

#endif
