/* The daemon of a tracked directory. This folder joins lib/track to switches: it runs scans, and
 * brings each switch of the live tree out to the directory. One of these runs at a time. */
#ifndef VOFS_FUSE_TRACKING_TRACKING_H
#define VOFS_FUSE_TRACKING_TRACKING_H

#include "fuse/daemon.h"
#include "fuse/switch/switch.h"
#include "registry/identity.h"
#include "registry/store_dir.h"

/* Sets `daemon->tracking`. Call it right after fs_open(); it needs no other subsystem. `staging` is
 * as for host_open(). `settings` must stay valid until tracking_close(). */
int tracking_open(struct daemon *daemon, const char *staging,
                  const struct store_settings *settings);
/* Frees `daemon->tracking`, or does nothing if that is NULL. Call it before fs_close(). */
void tracking_close(struct daemon *daemon);

/* Appends the paths that are outside the tree, as tracker_list_outside() does. */
int tracking_list_outside(struct daemon *daemon, struct buffer *paths);

/* Works as switch_purge() does, also on an ordinary mount, but never in the middle of an apply. */
int tracking_purge(struct daemon *daemon, const struct fs_purge_request *request, uint64_t digest,
                   struct fs_purge_plan *plan);

/* For both of the following, the caller has called jobs_enter_command(), and does not hold the
 * gate. What they have to tell is kept for the thread `caller`: see reports.h. */

/* Scans the directory at this absolute path, which later switches then change. Both fail with
 * -EREMCHG if the path does not lead to the directory with this identity. */
int tracking_scan(struct daemon *daemon, pid_t caller, const char *directory,
                  struct identity identity);
/* Makes a commit, an update or a rollback as switch_run() does, also on an ordinary mount. In a
 * tracked directory it also has the errors of api/track_report.h. */
int tracking_switch(struct daemon *daemon, pid_t caller, const struct switch_plan *plan);

#endif
