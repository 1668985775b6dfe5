/* What the parts that carry out actions share. Each returns 0 if its action is done, COLLIDED if
 * another program's edit has stayed in its place, or an error of the host. */
#ifndef VOFS_TRACK_APPLY_PERFORMER_H
#define VOFS_TRACK_APPLY_PERFORMER_H

#include "track/apply/apply.h"

#include <errno.h>

enum {
    COLLIDED = 1
};

struct performer {
    const struct apply *apply;
    struct host *host;
    int staging;
    /* Another directory has taken over the store since the crash. It is not changed, except that it
     * gets what other programs wrote to the files in the slots. */
    bool is_stranger;
};

/* Turns an error that only says that the tree is not as planned, and would come again, into
 * COLLIDED. */
static inline int collision_or(int result)
{
    return is_out_of_reach(result) || result == -EEXIST || result == -ENOTEMPTY ||
                   result == -ENOTDIR || result == -EISDIR || result == -EPERM ||
                   result == -EBUSY || result == -EINVAL || result == -EMLINK
               ? COLLIDED
               : result;
}

/* The actions that go through a slot, in slots.c. */
int perform_remove(const struct performer *performer, const struct action *action);
int perform_replace(const struct performer *performer, const struct action *action);
int perform_place(const struct performer *performer, const struct action *action);

/* Those that change attributes, in adjust.c. */
int perform_unlock(const struct performer *performer, const struct action *action);
int perform_adjust(const struct performer *performer, const struct action *action);

#endif
