/* The threads that serve requests.
 *
 * Waking a thread costs more than most requests do. So after a request its thread polls for the
 * next one for a moment, and the others sleep where the kernel does not wake them for it. Only
 * while no thread is watching the device does a request wake one. */
#ifndef VOFS_FUSE_LOOP_H
#define VOFS_FUSE_LOOP_H

#include <fuse_lowlevel.h>

/* Serves until the connection ends, or until fuse_session_exit() and a signal to this thread. It
 * returns once no request is being served. */
int loop_run(struct fuse_session *session);

#endif
