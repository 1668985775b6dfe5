/* What tells a directory from all others, across renames and reboots, with nothing added to it. */
#ifndef VOFS_REGISTRY_IDENTITY_H
#define VOFS_REGISTRY_IDENTITY_H

#include <stdbool.h>
#include <stdint.h>

struct identity {
    /* The fsid. On XFS it is the device's number, which a reboot may change. */
    uint64_t filesystem;
    uint64_t ino;
    /* Tells the directory from a later one that gets its inode number. It is the time of birth, or
     * else the inode's generation, or 0 if the filesystem tells neither. */
    uint64_t birth;
    bool is_mount_point;
};

/* Reads the identity of the directory at a path whose last name is no symlink. Returns 0, -ENOTDIR
 * or an error of looking it up. */
int identity_read(const char *path, struct identity *identity);

/* Whether both have one inode number and birth. A snapshot of a whole filesystem has those too. */
static inline bool identity_has_same_inode(struct identity a, struct identity b)
{
    return a.ino == b.ino && a.birth == b.birth;
}

/* Whether the path leads to a directory with the inode of this identity. */
bool identity_is_at(struct identity identity, const char *path);

/* Whether both paths exist on one filesystem. Subvolumes in one mount count as one. */
bool are_on_same_filesystem(const char *a, const char *b);

#endif
