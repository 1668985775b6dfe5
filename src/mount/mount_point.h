/* Finding out what is mounted at a directory, and detaching it, for the commands mount and unmount.
 * Each `directory` must be a path from mount_point_resolve(). */
#ifndef VOFS_SRC_MOUNT_MOUNT_POINT_H
#define VOFS_SRC_MOUNT_MOUNT_POINT_H

#include "base/mounts.h"
#include "src/cli/exit_status.h"

#include <stdbool.h>
#include <stddef.h>

enum mount_state {
    MOUNT_NONE, /* no vofs, though perhaps another filesystem */
    MOUNT_ALIVE,
    MOUNT_FOREIGN, /* another user's vofs, and we are not root */
    MOUNT_PART,    /* only a part of a vofs, as 'vofs run' or a bind mount shows it */
    MOUNT_DEAD,    /* a FUSE mount whose daemon has died */
};

/* Like realpath(3), but also works for the top of a dead mount. The caller frees the result.
 * Returns NULL and sets errno on failure. */
char *mount_point_resolve(const char *path);
/* Classifies what is mounted at `directory`. `entry` then describes the mount, unless the result is
 * MOUNT_NONE. */
enum mount_state mount_point_state(const char *directory, struct mount_entry *entry);
/* Runs `act` as the owner of a mount, because the kernel keeps even root out of a user's FUSE
 * mount. `act` runs in a child process, on a copy of the `size` bytes at `outcome`, which is then
 * copied back. Does nothing unless we are root and the owner is not. */
void mount_point_as_owner(const struct mount_entry *entry,
                          void (*act)(const struct mount_entry *entry, void *outcome),
                          void *outcome, size_t size);
/* Unmounts `entry`, without waiting for its daemon. `is_dead` says that its state is MOUNT_DEAD. A
 * mount that has already gone counts as success. */
enum exit_status mount_point_detach(const struct mount_entry *entry, bool is_dead);
/* Detaches dead mounts from `directory` until the topmost mount there is not dead. */
enum exit_status mount_point_clear(const char *directory);

#endif
