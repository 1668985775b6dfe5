/* What a process needs in order to mount with FUSE. */
#ifndef VOFS_API_FUSE_NEEDS_H
#define VOFS_API_FUSE_NEEDS_H

#include "base/error.h"

/* Returns 0 if nothing that it can see is missing. Otherwise returns -ENODEV, and `error` says what
 * is missing and how to get it. It mounts nothing. */
int fuse_needs_check(struct error *error);

#endif
