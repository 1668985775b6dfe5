/* The daemon as a process: going into the background, and where its messages go. */
#ifndef VOFS_FUSE_PROCESS_PROCESS_H
#define VOFS_FUSE_PROCESS_PROCESS_H

#include "base/env.h"
#include "base/error.h"

/* Forks, and returns 0 or an error in the child. The parent never returns: it exits with 0 at
 * process_ready(), or with `failure` if the child ends first. If a signal ended the child, the
 * parent clears the child's mount from `directory`. */
int process_fork_to_background(const char *directory, int failure);
/* Closes the descriptors that the caller left open, such as the end of a pipe. Does nothing in the
 * foreground. Fails if /dev/null cannot be opened. */
int process_close_inherited(struct error *error);
/* Announces that the mount is usable. In the background, messages go to syslog from here on. */
void process_ready(void);
/* Removes a mount that never became usable. Call it after all else has been freed: unmounting needs
 * descriptors, memory and perhaps a process, and a lack of those may be why the mount failed. */
void process_clear_failed_mount(const char *directory);

/* Returns the system's env, with its messages sent to the daemon's log under the image's name. */
struct env process_env(const char *image);
/* Returns the last message that was logged. Its text is empty if there has been none. */
struct error process_last_message(void);

#endif
