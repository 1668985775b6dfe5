/* Keeps an event call from making the start of a program fail.
 *
 * To raise IN_CLOSE_WRITE the daemon opens a file for writing, and meanwhile the kernel refuses to
 * execute that file, with ETXTBSY. But the kernel asks the daemon to open a program before it
 * checks for writers. So the daemon holds that request until it has closed the file, and it does
 * not open a program that is open already. */
#ifndef VOFS_FUSE_EVENTS_EXEC_HOLD_H
#define VOFS_FUSE_EVENTS_EXEC_HOLD_H

#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/kernel/reply.h"

/* For a request to open a program, which must count as open already. Returns 1 if it has taken the
 * request over, 0 if the request can be answered now, or -ENOMEM. */
int events_hold_exec(struct daemon *daemon, const struct held_request *request);

/* Holds starts of this file until exec_hold_end(). Returns whether one may be under way already. */
bool exec_hold_begin(struct daemon *daemon, struct fs_ref file);
/* Stops holding further starts. Returns whether any is held, in which case exec_hold_resume() must
 * follow. */
bool exec_hold_end(struct daemon *daemon);
/* Answers the held requests whose files are closed again. The thread that makes the event calls
 * cannot do that, as it has given up the daemon's descriptors. */
void exec_hold_resume(struct daemon *daemon);

#endif
