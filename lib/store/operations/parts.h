/* The state that operations/ keeps in struct container. */
#ifndef VOFS_STORE_OPERATIONS_PARTS_H
#define VOFS_STORE_OPERATIONS_PARTS_H

#include "base/buffer.h"
#include "store/public/types.h"

/* The changes to the live view, and the timer that makes restore points of them. */
struct live_changes {
    uint64_t seen_count; /* counts the changes that a user could see, from 1 */
    bool keeps_history;
    bool has_changed;     /* since the last restore point */
    int64_t point_due_ns; /* by the steady clock; valid while has_changed */
};

/* From version `start` on, no ctime is older than `time_ns`: see ctime_floor.c. */
struct ctime_floor {
    version_t start;
    int64_t time_ns;
};

struct ctime_floors {
    struct buffer in_force;     /* struct ctime_floor, by start */
    struct ctime_floor pending; /* that of the rollback that is under way, or zeros */
};

#endif
