/* Recovery, which is the first of the two passes at open. It finds where each stream ends and
 * seals the segments there, so that the second pass, log_replay(), sees only sealed segments. */
#ifndef VOFS_LOG_OPEN_RECOVER_H
#define VOFS_LOG_OPEN_RECOVER_H

#include "log/segment/table.h"

struct listed_segment {
    uint64_t order; /* its sequence number, which buffer_sort() takes as the key */
    struct segment *segment;
};

/* Loads the state of every segment, and cuts each stream back to its last complete group. Under
 * LOG_READ nothing is written. Returns 0, -EBADMSG if records are lost and the mode is
 * LOG_WRITE, -ENOMEM, MEDIA_WORN_OUT or the host's error. */
int log_recover(struct log *log);
/* Appends a struct listed_segment to `list` for each of the stream's segments in that phase, and
 * sorts the list by sequence number. Returns 0 or -ENOMEM. */
int list_segments(struct log *log, enum stream_id id, enum segment_phase phase,
                  struct buffer *list);
/* Adds `count` places where records are lost. Call it before changing anything that shows the
 * loss. If there is any loss, LOG_WRITE gives -EBADMSG, and LOG_REPAIR durably marks the image
 * as under repair, which can fail with the host's error. */
int count_losses(struct log *log, uint32_t count);

#endif
