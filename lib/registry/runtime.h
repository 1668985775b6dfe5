/* Where the daemons of tracked directories mount: each at a directory named for its store's id. */
#ifndef VOFS_REGISTRY_RUNTIME_H
#define VOFS_REGISTRY_RUNTIME_H

#include "base/error.h"
#include "registry/store_dir.h"

#include <limits.h>

/* Gives the private directory that holds the mount points, and makes it if need be. It is
 * $XDG_RUNTIME_DIR/vofs, or failing that vofs-UID in /tmp or /var/tmp. Returns 0 or an error. */
int runtime_directory(char path[PATH_MAX], struct error *error);

/* Makes the mount point of a store ready for use, and gives its path. The mount of a daemon that
 * has died is taken off. Returns 0 or an error. */
int runtime_prepare(struct store_id id, char path[PATH_MAX], struct error *error);

/* Takes off the mount of a daemon that has died, if there is one. Returns as mounts_detach() does,
 * but 0 if there is none. */
int runtime_clear(const char *mount_point);

/* Makes a mount point read-only after its unmount. Otherwise a program that still has the path of a
 * transaction could make that anew, and put work there that no commit would see. */
void runtime_seal(const char *mount_point);

#endif
