/* A mirror in memory for the rig's store. It gets changes only when it is told to catch up. */
#ifndef VOFS_TESTS_TWIN_H
#define VOFS_TESTS_TWIN_H

#include "mirror/refill/refill.h"
#include "tests/unit/rig.h"

extern struct disk *twin;

/* These two also start and stop the rig. */
void twin_start(void);
void twin_stop(void);

/* Returns 0 once the twin has all that the open store has, or else its refusal. */
int twin_catch_up(struct error *error);
/* Refills the closed store. */
int twin_refill(struct refilled *refilled);
/* Gives the rig the twin's disk, and the twin the rig's. */
void twin_swap(void);

#endif
