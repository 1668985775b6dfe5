/* The session with the kernel: mounting, and serving. */
#ifndef VOFS_FUSE_SESSION_SERVE_H
#define VOFS_FUSE_SESSION_SERVE_H

#include "base/error.h"
#include "fuse/daemon.h"

/* Creates the subsystems, mounts, and serves until the mount is gone or a signal comes. The
 * daemon's store and tree must be open. Returns 0 or an error. */
int serve(struct daemon *daemon, const char *directory, struct error *error);

#endif
