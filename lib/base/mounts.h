/* Reading the kernel's table of mounts, and unmounting.
 *
 * The kernel unmounts by path. If two processes unmounted one path at once, the slower would remove
 * whatever mount lay beneath. The daemon and the command therefore check and unmount under one
 * lock. */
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
    char top[PATH_MAX];    /* the directory of its filesystem that shows at `path` */
    char source[PATH_MAX]; /* for vofs, the image as it was named at the mount */
    bool is_fuse, is_vofs;
    bool is_part; /* a bind mount of only a part of its filesystem */
    uid_t owner;  /* `owner` and `group` are set only for a FUSE mount */
    gid_t group;
};

/* Visits the mounts of this namespace, oldest first. Stops at the first nonzero result and returns
 * it. Otherwise returns 0, -ENODEV if /proc is missing, or an error of reading. */
int mounts_visit(int (*visit)(void *context, const struct mount_entry *entry), void *context);

/* Finds the `index`th mount of a device in this namespace, counting from 0 for the oldest. Returns
 * 0, -ENOENT if there are not so many, or the error of reading the table. */
int mounts_find(dev_t device, size_t index, struct mount_entry *entry);

/* Finds the topmost mount at an absolute, resolved path. Returns 0, -ENOENT if the path is no mount
 * point, or the error of reading the table. */
int mounts_find_at(const char *path, struct mount_entry *entry);

/* Returns the device that a path leads to, or 0 on failure. No request goes to a filesystem that is
 * mounted at the path itself, so a hung daemon cannot block the call. */
dev_t mounts_device_at(const char *path);

/* Whether the FUSE mount at the entry's path has lost its daemon. The answer is false for a caller
 * who is not allowed to use the mount. */
bool mounts_is_dead(const struct mount_entry *entry);

/* Locks a mount point, by a flock(2) on its parent directory. If that fails or takes about 2 s, the
 * caller goes on without the lock. Always pass the result to mounts_unlock(). */
int mounts_lock(const char *path);

/* Releases what mounts_lock() returned, whether or not that got the lock. */
void mounts_unlock(int lock);

/* Unmounts a FUSE mount under its lock, if it is still the topmost at its path and `should_detach`
 * is NULL or returns true. Retries briefly while the mount is busy, and uses fusermount3 if the
 * caller lacks the privilege. Returns 0, -ENOENT if a condition does not hold, -EBUSY, -ENOPKG if
 * fusermount3 is needed and missing, -EPERM if fusermount3 fails otherwise, or another error. */
int mounts_detach(const struct mount_entry *entry, bool lazily,
                  bool (*should_detach)(const void *context), const void *context);

#endif
