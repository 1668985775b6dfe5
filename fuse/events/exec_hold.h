/* Keeping a replay from making the start of a program fail.
 *
 * To raise IN_CLOSE_WRITE the replay opens a file for writing, and meanwhile the kernel refuses to
 * run that file with ETXTBSY. But the kernel asks the daemon to open a program before it checks for
 * writers. So the daemon holds that request until the replay has closed the file, and the replay
 * does not open a program that is open already. */
#ifndef VOFS_FUSE_EVENTS_EXEC_HOLD_H
#define VOFS_FUSE_EVENTS_EXEC_HOLD_H

#include "fs/fs.h"

struct daemon;
struct held_request;

/* These are under the notice mutex. */
struct launches {
    struct fs_ref barred; /* the file that the replay may have open, or one with the number 0 */
    struct buffer held;   /* struct held_request */
};

/* For a request to open a program, which must count as open already. Returns 1 if it has taken the
 * request over, 0, or -ENOMEM. */
int launches_hold(struct daemon *daemon, const struct held_request *request);

/* The replay has a file open only between these. The first returns whether a start of the file may
 * be under way already. If the second returns true, launches_resume() is due. */
bool launches_bar(struct daemon *daemon, struct fs_ref file);
bool launches_unbar(struct daemon *daemon);
/* Answers the requests for files that are no longer barred. The thread that replays cannot do that,
 * as it has given up the daemon's descriptors. */
void launches_resume(struct daemon *daemon);

#endif
