/* Works out the event calls of a switch, by comparing the restore point before the switch with the
 * tree as it is now. Without that point some kinds of change cannot be told apart, and the calls
 * for both are made. */
#ifndef VOFS_FUSE_EVENTS_PLAN_H
#define VOFS_FUSE_EVENTS_PLAN_H

#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/events/call.h"
#include "fuse/events/prior.h"

struct finished_switch {
    struct view_id view;
    struct view_id before;    /* the restore point, which may be gone or never have been made */
    bool only_wrote;          /* it changed only the content of files, and has no `before` */
    struct prior_state prior; /* of an update, in place of `before` */
    struct fs_changes changes;
    struct buffer links; /* a struct buffer of names for each file with calls under several */
};
/* Frees what the struct owns. */
void finished_switch_free(struct finished_switch *change);

struct watchers {
    /* Whether some process may have an inotify watch on the inode. */
    bool (*watch)(const struct watchers *watchers, struct fs_ref inode);
};

/* The calls that make or move a directory in one that was there before are planned first and by
 * themselves, which takes far less time. */
enum plan_part {
    PLAN_DIRECTORIES,
    PLAN_THE_REST,
};

/* Appends each struct event_call of that part which some watcher would hear. Their names point into
 * what `change` owns. Returns 0 or -ENOMEM. */
int plan_calls(struct fs *fs, struct finished_switch *change, const struct watchers *watchers,
               enum plan_part part, struct buffer *calls);
/* Appends the calls that come nearest to one that could not be made. Returns 0 or -ENOMEM. */
int plan_substitutes(const struct event_call *failed, struct buffer *calls);

#endif
