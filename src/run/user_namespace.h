/* The user namespace that a process without CAP_SYS_ADMIN needs before it can have any other. */
#ifndef VOFS_SRC_RUN_USER_NAMESPACE_H
#define VOFS_SRC_RUN_USER_NAMESPACE_H

#include <stdint.h>

/* Writes the id maps of a child that has just entered one. `child` is its directory in /proc. Every
 * id keeps its number. An ordinary user can map only their own. Root maps all, and so keeps its
 * access to other users' files. */
int user_namespace_map_ids(int child);

/* Entering gives a process every capability, and root would keep them across an exec. These two
 * take the bounding set from before, a bit for each capability, and put it back. */
uint64_t capabilities_get_bounds(void);
int capabilities_set_bounds(uint64_t bounds);

#endif
