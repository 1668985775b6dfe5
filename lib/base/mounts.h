/* The kernel's table of mounts, and taking one away.
 *
 * The kernel unmounts by path, so the slower of two who unmount at once would take away whatever
 * lay beneath. Both the daemon and the command therefore look and act under one lock. */
#ifndef VOFS_BASE_MOUNTS_H
#define VOFS_BASE_MOUNTS_H

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

struct mount_entry {
    unsigned id, parent_id;
    dev_t device;
    char path[PATH_MAX];
    char top[PATH_MAX]; /* the directory of its filesystem that shows at `path` */
    bool is_fuse, is_vofs;
    bool is_part; /* of its filesystem, bound here */
    uid_t owner;  /* these two only of a FUSE mount */
    gid_t group;
};

/* Visits the mounts of this namespace, oldest first. Nonzero stops that, and becomes the result. */
int mounts_visit(int (*visit)(void *context, const struct mount_entry *entry), void *context);
/* Finds the `index`th mount of a device in this namespace, oldest first. Returns 0, -ENOENT if
 * there are not so many, or the error of reading the table. */
int mounts_find(dev_t device, size_t index, struct mount_entry *entry);
/* The same for the mount that is on top at an absolute, resolved path. */
int mounts_find_at(const char *path, struct mount_entry *entry);
/* The device that a path leads to, or 0. A mount at its end is asked nothing. */
dev_t mounts_device_at(const char *path);
/* Whether the FUSE mount at the entry's path has lost its daemon. Only its users can tell. */
bool mounts_is_dead(const struct mount_entry *entry);

/* Takes the lock of a mount point, as far as it can be had. Pass the result to mounts_unlock(). */
int mounts_lock(const char *path);
void mounts_unlock(int lock);

/* Unmounts, if the mount is still on top at its path and `agrees` when asked under the lock.
 * Returns 0, -ENOENT if not, -ENOPKG if fusermount3 is needed and missing, -EPERM if that fails
 * though the mount is not busy, or another error. */
int mounts_detach(const struct mount_entry *entry, bool lazily, bool (*agrees)(const void *context),
                  const void *context);

#endif
