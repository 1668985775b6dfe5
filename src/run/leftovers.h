/* The processes that a command leaves running. They may finish what they are writing, and are then
 * ended, so that none changes the transaction after its diff or lives on in one that has ended. */
#ifndef VOFS_SRC_RUN_LEFTOVERS_H
#define VOFS_SRC_RUN_LEFTOVERS_H

#include "src/run/child.h"

/* `lease` is the transaction's. Returns false, after saying so, if they are still writing when the
 * time is up; they then run on. */
bool leftovers_end(struct child *child, int lease, const char *name);

#endif
