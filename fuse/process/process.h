/* The daemon as a process: going into the background, and where its messages go. */
#ifndef VOFS_FUSE_PROCESS_PROCESS_H
#define VOFS_FUSE_PROCESS_PROCESS_H

#include "base/env.h"
#include "base/error.h"

/* Forks. The parent never returns: it exits 0 at process_ready(), or with `failure` if the child
 * ends first. If a signal ended the child, the parent clears its mount from `directory`. */
int process_fork_to_background(const char *directory, int failure);
/* In the background, closes whatever the caller left open, such as the end of a pipe. */
int process_shed_descriptors(struct error *error);
/* The mount is usable. In the background, messages go to syslog from here on. */
void process_ready(void);
/* Takes away a mount that never became usable. Unmounting needs descriptors, memory and perhaps a
 * process, whose lack may be why the mount failed, so call this after all else has been freed. */
void process_clear_failed_mount(const char *directory);

/* The system's env, with its messages going the way of the daemon's. */
struct env process_env(const char *image);
/* Empty if there has been none. */
struct error process_last_message(void);

#endif
