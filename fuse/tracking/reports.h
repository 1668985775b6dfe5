/* What scans and applies have to tell the user. A setxattr can fail only with a number, so the
 * thread that gave the command asks for the rest afterwards. Each word of an answer has a NUL. */
#ifndef VOFS_FUSE_TRACKING_REPORTS_H
#define VOFS_FUSE_TRACKING_REPORTS_H

#include "base/buffer.h"
#include "fuse/daemon.h"
#include "track/track.h"

/* Keeps the outcome of that thread's scan or change, and takes over what `report` owns. For
 * `is_updated`, see FAILURE_IS_UPDATED. */
void tracking_remember(struct daemon *daemon, pid_t caller, int result, bool is_updated,
                       struct track_report *report);
/* Frees all that is kept. */
void tracking_forget_reports(struct daemon *daemon);

/* Appends why that thread's last scan or change failed, as api/track_report.h describes. It gives
 * -ENOENT if that succeeded. */
int tracking_recall_failure(struct daemon *daemon, pid_t caller, struct buffer *answer);
/* Appends and forgets the collisions that this thread has met, and those of threads that have ended
 * without asking. Each is a snapshot's name, its paths, and an empty word. */
int tracking_take_collisions(struct daemon *daemon, pid_t caller, struct buffer *answer);

#endif
