/* Working out the deeds of a switch that watchers should hear of. It is done afterwards, by
 * comparing the restore point before the switch with the tree as it is by then. Without that point
 * a change cannot be told from a neighbouring kind, and is told as both. */
#ifndef VOFS_FUSE_EVENTS_PLAN_H
#define VOFS_FUSE_EVENTS_PLAN_H

#include "fuse/events/call.h"

struct switched {
    struct view_id view;
    struct view_id before; /* which may be gone, or never have been */
    bool only_wrote;       /* to the content of files; there is no `before` then */
    struct fs_changes changes;
    struct buffer links; /* a struct buffer of names for each file that is told under several */
};
void switched_free(struct switched *switched);

struct watchers {
    bool (*watch)(const struct watchers *watchers, struct fs_ref inode);
};

/* Appends each struct deed. Their names point into what `switched` owns. Returns 0 or -ENOMEM. */
int deeds_list(struct fs *fs, struct switched *switched, const struct watchers *watchers,
               struct buffer *deeds);
/* Appends those that come nearest to a deed that could not be replayed. */
int deeds_stand_in(const struct deed *failed, struct buffer *deeds);

#endif
