/* The user namespace that a process without CAP_SYS_ADMIN needs before it can have any other
 * namespace. */
#ifndef VOFS_SRC_CONFINE_USER_NAMESPACE_H
#define VOFS_SRC_CONFINE_USER_NAMESPACE_H

#include <stdint.h>

/* Writes the id maps of a child that has just entered a user namespace. `child` is a descriptor of
 * its directory in /proc. Every id keeps its number. An ordinary user can map only their own ids.
 * Root maps all, and so keeps its access to other users' files. Returns 0 or a negative errno. */
int user_namespace_map_ids(int child);

/* Returns the caller's capability bounding set, with one bit for each capability. Save it before
 * entering a user namespace: entering grants every capability, and root would keep them across an
 * exec. */
uint64_t capabilities_get_bounds(void);
/* Drops from the bounding set every capability that is not in `bounds`. Returns 0 or a negative
 * errno. */
int capabilities_set_bounds(uint64_t bounds);

#endif
