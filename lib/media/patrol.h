/* The patrol, which is the schedule of background read tests. See media_next_test() in test.h. */
#ifndef VOFS_MEDIA_PATROL_H
#define VOFS_MEDIA_PATROL_H

#include "media/state.h"

/* Decides whether the segment's data gets a read test while it is new. Call it when the segment
 * is closed, or registered at open. */
void patrol_schedule(struct media *media, uint32_t number);

#endif
