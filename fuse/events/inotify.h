/* Finds the inodes of the mount that programs watch. The kernel tells that only in /proc. So a
 * process is seen only if it is in the daemon's pid namespace or below, and is of the same user
 * unless the daemon is root. */
#ifndef VOFS_FUSE_EVENTS_INOTIFY_H
#define VOFS_FUSE_EVENTS_INOTIFY_H

#include "base/set.h"

#include <sys/types.h>

/* Adds the st_ino of each watched inode on the device. Returns 0, or an error with some perhaps
 * added. */
int inotify_list_watched(dev_t device, struct set *numbers);

#endif
