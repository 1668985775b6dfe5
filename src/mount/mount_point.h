/* What is mounted at a directory, for the commands mount and unmount. */
#ifndef VOFS_SRC_MOUNT_MOUNT_POINT_H
#define VOFS_SRC_MOUNT_MOUNT_POINT_H

#include "base/mounts.h"
#include "src/cli/cli.h"

enum mount_state {
    MOUNT_NONE,
    MOUNT_ALIVE,
    MOUNT_FOREIGN, /* another user's, and we are not root */
    MOUNT_PART,    /* of a vofs, as 'vofs run' or a bind mount puts there */
    MOUNT_DEAD,
};

/* As realpath(3), also of a dead mount. The others take what this gives. */
char *mount_point_resolve(const char *path);
enum mount_state mount_point_state(const char *directory, struct mount_entry *entry);
/* The kernel keeps even root out of a user's mount. If that is our case, this runs `act` in a child
 * that has become the owner, and takes over what it makes of the outcome. */
void mount_point_as_owner(const struct mount_entry *entry,
                          void (*act)(const struct mount_entry *entry, void *outcome),
                          void *outcome, size_t size);
/* It is no failure if the mount has gone meanwhile. */
enum exit_status mount_point_detach(const struct mount_entry *entry, bool is_dead);
/* Takes away mounts whose daemon has died. */
enum exit_status mount_point_clear(const char *directory);

#endif
