/* Deleting stores, and their entries in the registry. */
#ifndef VOFS_SRC_INIT_REMOVAL_H
#define VOFS_SRC_INIT_REMOVAL_H

#include "base/error.h"
#include "registry/find.h"

/* Stops the daemon, deletes the store if it is still there, and removes the entry. The caller holds
 * no lock. Returns 0 or an error. Files that are not the store's own stay, with a message. */
int remove_tracking(const struct tracked_place *place, struct error *error);

/* Deletes what an init that was cut short has left, for each entry of a locked registry. The
 * caller saves the registry. */
void remove_unfinished(struct registry *registry);

#endif
