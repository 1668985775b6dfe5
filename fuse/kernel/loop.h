/* The threads that serve requests.
 *
 * Waking a thread costs more than most requests do. So one thread, the watcher, serves request
 * after request, and polls for a moment when there is none. The others sleep where the kernel does
 * not wake them. Before work that may be slow the watcher steps aside, and then the next request
 * does wake one. If it stalls in other work, a watchdog does that for it within a few milliseconds.
 *
 * A read may be slow. But the watcher keeps those of a lone reader that goes through a file in
 * order, for as long as they prove quick: a second thread would compete with that reader. */
#ifndef VOFS_FUSE_KERNEL_LOOP_H
#define VOFS_FUSE_KERNEL_LOOP_H

#include <fuse_lowlevel.h>

/* Serves until the connection ends, or until fuse_session_exit() and a signal to this thread. It
 * returns once no request is being served. */
int loop_run(struct fuse_session *session);

/* Before waiting for another request to be served. Any thread may call it. */
void loop_step_aside(void);
/* A request that cannot end until others have been served goes between these. The first returns
 * -ENOMEM if there would be no thread for those, and the second is then not due. */
int loop_begin_wait(void);
void loop_end_wait(void);

#endif
