/* The limits of the file layer, and the types that all of its calls share. */
#ifndef VOFS_FS_TYPES_H
#define VOFS_FS_TYPES_H

#include "store/store.h"

#include <time.h>

enum {
    FS_ROOT = 1,          /* the root directory's inode number */
    FS_NAME_MAX = 255,    /* bytes in the name of a file or an xattr */
    FS_TARGET_MAX = 4095, /* bytes in a symlink's target */
    FS_XATTR_MAX = 65536, /* bytes in an xattr's value */
    FS_INO_BITS = 40,     /* every inode number fits in this many bits */
};

#define FS_SIZE_MAX ((uint64_t)INT64_MAX)
#define FS_LINKS_MAX (UINT32_C(1) << 31)

/* An open tree. */
struct fs;

/* An inode as one view sees it. Inode numbers are the same in all views, and are never reused. */
struct fs_ref {
    struct view_id view;
    uint64_t ino;
};

struct fs_attr {
    uint64_t ino;
    uint32_t mode;
    uint32_t uid;
    uint32_t gid;
    uint32_t links;
    uint64_t device;
    uint64_t size;   /* in bytes; for a directory, the number of names in it */
    uint64_t blocks; /* 4 KiB blocks, before compression */
    uint64_t parent; /* exact for a directory; only a hint for any other inode */
    struct timespec accessed, modified, changed, born; /* atime, mtime, ctime and birth time */
    /* The real inode is lost, and this is a synthetic one. A store that was opened read-only
     * synthesizes inodes so that their directory entries or blocks can still be read. The size of
     * such a file is a guess, so a lookup refuses it, and it can be reached only by its number. */
    bool is_synthetic;
};

struct fs_owner {
    uint32_t uid;
    uint32_t gid;
};

#endif
