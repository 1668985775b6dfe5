/* Finding the inodes of the mount that programs watch. The kernel tells that only in /proc, where a
 * process must be of the same user, unless the daemon is root, and in its pid namespace or below.
 */
#ifndef VOFS_FUSE_EVENTS_INOTIFY_H
#define VOFS_FUSE_EVENTS_INOTIFY_H

#include "base/set.h"

#include <sys/types.h>

/* Adds the number that stat(2) gives for each. Returns 0 or an error, with some perhaps added. */
int inotify_list_watched(dev_t device, struct set *numbers);

#endif
