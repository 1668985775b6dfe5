/* The twin is a mirror in memory for the rig's store. It gets changes only from twin_catch_up(). */
#ifndef VOFS_TESTS_TWIN_H
#define VOFS_TESTS_TWIN_H

#include "mirror/refill/refill.h"
#include "tests/unit/rig.h"

extern struct disk *twin;

/* Starts the rig with an open store, and makes a blank twin of the same geometry. */
void twin_start(void);

/* Stops the rig, and frees the twin's disk. */
void twin_stop(void);

/* Runs a whole catch-up of the open store. Returns 0, or the error with which either side gave
 * up. */
int twin_catch_up(struct error *error);
/* Refills the rig's store, which must be closed, from the twin. Returns as refill() does. */
int twin_refill(struct refill_result *refilled);
/* Exchanges the rig's disk and the twin's. */
void twin_swap(void);

#endif
