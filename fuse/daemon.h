/* What all parts of the daemon share: the open store, the session with the kernel, and a pointer to
 * each subsystem's state. Only the subsystem that owns a part can see inside it.
 *
 * Each folder calls only those before it in this list: process, kernel, nodes, cache, events,
 * switch, tracking, call, commands, queries, control, ops, session. docs/design.md has the order of
 * their locks. */
#ifndef VOFS_FUSE_DAEMON_H
#define VOFS_FUSE_DAEMON_H

#include "fs/fs.h"
#include "fuse/process/options.h"
#include "fuse/process/owner_map.h"

#include <fuse_lowlevel.h>

struct daemon {
    /* These do not change once the mount is being served. */
    const char *image;
    const char *directory; /* where it was mounted */
    dev_t device;          /* of the mount */
    bool hides_files;      /* the directory was not empty */
    struct mount_options *options;
    struct residence *residence; /* process/residence.h; NULL unless it tracks a directory */
    struct backing *backing;
    struct store *store;
    struct mirror *mirror; /* or NULL */
    struct fs *fs;
    struct fuse_session *session;
    struct fs_owner owner; /* the user who mounted */
    struct owner_map owner_map;
    struct timespec started;

    struct jobs *jobs;                   /* kernel/job.h */
    struct nodes *nodes;                 /* nodes/node.h */
    struct view_tags *tags;              /* nodes/inode_numbers.h */
    struct notify_queue *notify_queue;   /* nodes/notify.h */
    struct reaper *reaper;               /* nodes/reaper.h */
    struct cache *cache;                 /* cache/cache.h */
    struct events *events;               /* events/events.h */
    struct switcher *switcher;           /* switch/switch.h */
    struct tracking *tracking;           /* tracking/tracking.h; NULL on an ordinary mount */
    struct leases *leases;               /* call/lease.h */
    struct control_files *control_files; /* control/control_file.h */
    struct outline_cache *outlines;      /* call/outline_cache.h */
    struct staged_writes *staged_writes; /* ops/staged_write.h */
};

/* Returns the daemon that a request was sent to. */
static inline struct daemon *daemon_of(fuse_req_t req)
{
    return fuse_req_userdata(req);
}

/* Whether the caller is root or the user who mounted. Only they may give commands. */
static inline bool is_from_owner(fuse_req_t req)
{
    uid_t uid = fuse_req_ctx(req)->uid;
    return uid == 0 || uid == daemon_of(req)->owner.uid;
}

#endif
