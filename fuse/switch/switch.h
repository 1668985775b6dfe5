/* A switch is a change that does not come through the kernel: a commit, an update, a rollback, a
 * restore or a write of many extents. This folder makes one safely. It opens a window
 * (cache/window.h), refuses if a file is in use (in_use.h), changes the store, and then sees to the
 * kernel's caches, the inotify events and the orphans. Dropping or shelving a view goes the same
 * way, but needs no window. One switch runs at a time. */
#ifndef VOFS_FUSE_SWITCH_SWITCH_H
#define VOFS_FUSE_SWITCH_SWITCH_H

#include "fs/fs.h"
#include "fuse/daemon.h"
#include "fuse/switch/file_use.h"

struct switch_plan {
    enum {
        SWITCH_COMMIT, /* also that of a restore in the live tree */
        SWITCH_UPDATE,
        SWITCH_RESTORE_IN, /* a restore in a transaction */
        SWITCH_ROLLBACK,
        SWITCH_DROP,
        SWITCH_SHELVE,
        SWITCH_WRITE
    } kind;
    /* The view to commit, update, restore in, roll back to, drop, shelve or write to. Its name and
     * kind are needed only if the switch ends it. */
    struct view_info subject;
    struct fs_merge merge; /* of a commit or an update; the switch fills in what it can tell */
    struct fs_restore_in *restore; /* of a restore in a transaction */
    struct file_use *use;      /* if set, a file in use refuses the switch, and this tells which */
    bool only_checks;          /* change nothing: give -ETXTBSY or else -ECANCELED */
    struct fs_extent *extents; /* of a write */
    size_t extent_count;
    /* If set, it is called after the change, while the gate is still held, so before any request
     * can see the change. */
    void (*on_change)(struct daemon *daemon, struct view_id subject);
};

/* Returns the state for `daemon->switcher`, or NULL without memory. */
struct switcher *switcher_new(void);
/* Frees the state, or does nothing with NULL. */
void switcher_free(struct switcher *switcher);

/* Makes the switch, or changes nothing. It does not sync. The caller has called
 * jobs_enter_command(), and does not hold the gate.
 *
 * Besides the errors of the change itself, it gives -ETXTBSY for a file in use, -ETIMEDOUT if
 * programs stay in the way, -ENOLCK if the daemon cannot lock writers out of an open file, and
 * -ENOMEM without memory or threads. */
int switch_run(struct daemon *daemon, const struct switch_plan *plan);

#endif
