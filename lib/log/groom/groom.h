/* The groomer, which is the log's garbage collector. It chooses a sealed segment, has the client
 * move the records that are still needed, and marks the segment EMPTIED. Two syncs then make it
 * free. One victim is in progress at a time, and is worked on in bounded steps. */
#ifndef VOFS_LOG_GROOM_GROOM_H
#define VOFS_LOG_GROOM_GROOM_H

#include "log/state.h"

/* Does one step to gain space for a writer that is waiting. As a last resort it drops a segment
 * of metadata copies, unless `keeps_metacopies`. Returns 1 if it did some work, 0 if it can do
 * none now, or an error. */
int groom_for_writer(struct log *log, bool keeps_metacopies);
/* Grooms one whole segment that lacks parity or, with `all`, that is weak in any way. A victim
 * in progress is finished instead. All segments must be sealed. Returns 1 if it did some work, 0
 * if it can do none, or an error. */
int groom_weak(struct log *log, bool all);
/* Makes the segments that the host failed to read eligible again. */
void groom_retry_unreadable(struct log *log);

#endif
