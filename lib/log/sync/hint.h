/* The identity hint: a few bytes of the client's that every saved segment state repeats. A new
 * hint is held back until the record that it summarises is durable. */
#ifndef VOFS_LOG_SYNC_HINT_H
#define VOFS_LOG_SYNC_HINT_H

#include "log/state.h"

/* Makes the waiting hint the current one if its record has become durable, and saves it in the
 * label of the open hot segment. Call it whenever the durable LSN has advanced. */
void hint_publish(struct log *log);

#endif
