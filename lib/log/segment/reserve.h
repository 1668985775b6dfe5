/* Free segments and their host space: which segment is used next, and which go back to the host.
 *
 * A segment is reserved on the host before it is opened, so that a full host fails one call and
 * not the log. A delete must write records, and the groomer must then move others to free the
 * deleted space. Two free segments, the spares, therefore always keep their host space. Without
 * them, an image that has filled its host could never shrink. */
#ifndef VOFS_LOG_SEGMENT_RESERVE_H
#define VOFS_LOG_SEGMENT_RESERVE_H

#include "log/segment/host_share.h"
#include "log/segment/table.h"

enum {
    SPARES = 2,
    /* The most segments that are reserved at once: the open ones, the spares, and the next one
     * for new data. */
    HEADROOM_SEGMENTS = STREAMS + SPARES + 1,
};

struct reserve {
    uint32_t count;      /* number of free segments that have host space set aside */
    bool host_is_full;   /* the host refused the last request for space */
    bool refuses_growth; /* the host refused the last request that was made for new data */
    struct host_share host_share;
};

/* Reserves host space for `needed` new segments, and for the spares that a group with this
 * `need` must leave. Returns 0, -ENOSPC or another error of the host. */
int reserve_for_group(struct log *log, uint32_t needed, enum log_need need);
/* Chooses a free segment with host space for the stream to open, and removes it from the count.
 * Returns 0, -ENOSPC if the stream may have none, or another error of the host. */
int reserve_take(struct log *log, enum stream_id id, struct segment **segment);
/* Returns whether the groomer may use a spare for the records of segment `victim`. It may if the
 * victim has, or can now get, enough unshared host space to replace the spare. */
bool reserve_can_use_spare(struct log *log, uint32_t victim);
/* Reserves free segments until there are enough spares, or until the host refuses. */
void reserve_replace_spares(struct log *log);
/* At open: finds the spares again, trying every free segment if the host is full, and restores
 * the headroom. Fewer spares than wanted is no error. */
void reserve_find_spares(struct log *log);
/* Takes the headroom that the image should have, as far as the host has room. */
void reserve_restore_headroom(struct log *log);
/* At close: cancels every reservation but those of the spares, so that the segments can be
 * trimmed. */
void reserve_keep_only_spares(struct log *log);
/* The media's `give_up_segment` callback; `context` is the log. Retires a free segment, if
 * possible not a reserved one, and sets `*number`. Returns false if no segment is free. */
bool reserve_give_up_segment(void *context, uint32_t *number);

#endif
