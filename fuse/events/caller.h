/* Makes event calls on the mount. They never leave the mount: each path is opened without following
 * a symlink or crossing a mount point. */
#ifndef VOFS_FUSE_EVENTS_CALLER_H
#define VOFS_FUSE_EVENTS_CALLER_H

#include "fuse/daemon.h"
#include "fuse/events/call.h"

/* Tries once each call that is not done, and marks it as done if it succeeds or no longer applies.
 * There must be at least one, and all of one view. Only one job at a time may call it.
 *
 * Returns 0; or -EINTR if it has stopped because a switch after number `last` may have made or
 * moved a directory; or another error if it cannot make any calls. */
int make_event_calls(struct daemon *daemon, struct event_call *calls, size_t count, uint64_t last);

#endif
