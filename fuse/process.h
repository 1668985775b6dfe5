/* The daemon as a process: going into the background, and where its messages go. */
#ifndef VOFS_FUSE_PROCESS_H
#define VOFS_FUSE_PROCESS_H

#include "base/env.h"
#include "base/error.h"

/* Forks. The parent never returns: it exits 0 at process_ready(), or with `failure` if the child
 * ends first. */
int process_fork_to_background(int failure);
/* In the background, closes whatever the caller left open, such as the end of a pipe. */
void process_shed_descriptors(void);
/* The mount is usable. In the background, messages go to syslog from here on. */
void process_ready(void);

/* The system's env, with its messages going the way of the daemon's. */
struct env process_env(const char *image);
/* Empty if there has been none. */
struct error process_last_message(void);

#endif
