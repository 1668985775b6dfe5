/* FUSE cannot raise an inotify event, but the kernel raises them for calls on the mount. So the
 * daemon replays a switch: it makes the call for each deed on its own mount, and answers that as if
 * the deed were still to be done. replay.c makes the calls, and pretence.c answers them.
 *
 * A replay must change nothing. Its calls never leave the mount, and none of its requests reaches
 * code that writes. An answer that is not true is given only to the replaying thread, with no time
 * to live, and while the kernel has the directory locked. */
#ifndef VOFS_FUSE_EVENTS_CALLER_H
#define VOFS_FUSE_EVENTS_CALLER_H

#include "fuse/events/call.h"

#include <fuse_lowlevel.h>
#include <pthread.h>
#include <stdatomic.h>

struct daemon;

struct replay {
    _Atomic pid_t thread; /* that makes the calls, or 0 */
    pthread_mutex_t mutex;
    const struct deed *deed; /* whose call is under way, or NULL; under the mutex */
};

/* Inodes that a replay makes up. No file gets numbers so high. */
#define STAND_IN_FILE ((UINT64_C(1) << FS_INO_BITS) - 1)
#define STAND_IN_DIRECTORY (STAND_IN_FILE - 1)
/* Deleted directories are reached by number in this one, which is in the private directory. It
 * becomes their parent, but gives ESTALE to all others, so that ".." leads a program nowhere wrong.
 */
#define DEAD_END ((struct fs_ref){LIVE_VIEW, STAND_IN_FILE - 2})
/* The name that a file gets in the private directory, in a move without places. */
#define MOVED_FILE ((struct fs_ref){LIVE_VIEW, 0})

/* Tries each deed once that is not done, and marks it if it succeeds or no longer applies. There
 * must be at least one, and all of one view. One job at a time may call it. Returns 0, -EINTR if it
 * has stopped because a switch after number `last` may have made or moved a directory, or another
 * error if it cannot make any calls. */
int replay_deeds(struct daemon *daemon, struct deed *deeds, size_t count, uint64_t last);

bool is_from_replay(fuse_req_t req);
/* These return true if the request is of a replay, and they have answered it. */
bool pretend_lookup(fuse_req_t req, fuse_ino_t parent, const char *name);
bool pretend_getattr(fuse_req_t req, fuse_ino_t id);
bool pretend_setattr(fuse_req_t req, fuse_ino_t id);
bool pretend_make(fuse_req_t req, fuse_ino_t parent, const char *name);
bool pretend_remove(fuse_req_t req, fuse_ino_t parent, const char *name);
bool pretend_rename(fuse_req_t req, fuse_ino_t from, const char *from_name, fuse_ino_t to,
                    const char *to_name);

#endif
