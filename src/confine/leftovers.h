/* Leftovers: the processes that are still running when the command has exited. They may finish what
 * they are writing, and are then ended. Otherwise one could change the transaction after its diff,
 * or keep running in a transaction that no longer exists. */
#ifndef VOFS_SRC_CONFINE_LEFTOVERS_H
#define VOFS_SRC_CONFINE_LEFTOVERS_H

#include "src/confine/child.h"

#include <stdbool.h>

/* Waits until the leftovers stop writing to the transaction `name`, which `lease` is tied to. Then
 * sends them SIGTERM, and later SIGKILL. If they are still writing after 30 seconds, prints a
 * message, lets them run on, and returns false. */
bool leftovers_end(struct child *child, int lease, const char *name);

#endif
