/* A purge, as the kernel has to learn of it. It changes files in any number of views, but none that
 * a program can write to, so it needs no window. */
#ifndef VOFS_FUSE_SWITCH_PURGE_H
#define VOFS_FUSE_SWITCH_PURGE_H

#include "fs/fs.h"
#include "fuse/daemon.h"

/* Calls fs_purge() between two switches, and then has the kernel drop all that it has of the purged
 * files. It does not sync. The caller has called jobs_enter_command(), and does not hold the gate.
 */
int switch_purge(struct daemon *daemon, const struct fs_purge_request *request, uint64_t digest,
                 struct fs_purge_plan *plan);

#endif
