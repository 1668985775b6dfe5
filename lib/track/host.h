/* The host: a directory on an ordinary filesystem, and a private staging directory beside it.
 *
 * All that this layer does to the user's files goes through these calls, so a simulator can stand
 * in for them. Other programs may change the tree between any two calls. No call follows a symlink
 * or crosses into another mount. A handle is a number from 0 up, stands for an inode whatever
 * becomes of its name, and must be closed. A `name` has no slash. Failures are negative errno
 * values. One thread at a time uses a host. */
#ifndef VOFS_TRACK_HOST_H
#define VOFS_TRACK_HOST_H

#include "base/arith.h"
#include "base/buffer.h"

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>
#include <time.h>

/* Tells one file of the host from all others, also from a later one with the same number. */
struct host_id {
    uint64_t ino;    /* 0 for no file */
    int64_t born_ns; /* 0 if the filesystem does not tell */
};

struct host_stat {
    struct host_id id;
    uint32_t mode, uid, gid, links;
    uint64_t size, device;
    struct timespec accessed, modified;
    int64_t changed_ns;
    bool is_mount; /* the name leads to another mount or subvolume */
};

/* A name in an open directory. */
struct host_name {
    int directory;
    const char *name;
};

enum host_area {
    HOST_TREE,
    HOST_STAGING,     /* fails with -ENOENT if it has not been made */
    HOST_NEW_STAGING, /* the same, but makes it if it is missing */
};

/* How other programs are using a regular file. */
enum {
    HOST_WRITTEN = 1, /* it is open or mapped for writing */
    HOST_LOCKED = 2,  /* it has a POSIX, OFD or flock lock */
    HOST_OPAQUE = 4,  /* it belongs to another user, so the kernel does not tell of writers */
};

/* The kernel has written out a changed page after this long, and then notices the next change to
 * it. */
#define HOST_WRITEBACK_NS (5 * NS_PER_MINUTE)

struct host;

struct host_ops {
    /* Returns a time that the ctime of any later change will be at or after. */
    int64_t (*now_ns)(struct host *host);

    /* --- Handles --- */

    /* Opens the top of the tree, or the staging directory. Files can be renamed between the two. No
     * other program looks into the staging directory, what is made there inherits no ACL or group
     * from it, and no listing of the tree shows it. */
    int (*open_area)(struct host *host, enum host_area area);
    /* Lets the host remove the staging directory, which is empty. */
    void (*release_staging)(struct host *host);
    /* Opens the directory at a relative path of any length, where "" is `from` itself. The handle
     * serves only for the calls that take a name. Fails with -ENOENT if a name on the way is
     * missing or is no directory, and with -EXDEV at another mount. */
    int (*descend)(struct host *host, int from, const char *path);
    /* Opens a file of any type for reading, and fills `*stat`. The name may be ".". Fails with
     * -ENOENT unless it has the S_IFMT bits `type`, with -EXDEV if it is another mount, and with
     * -EACCES if it cannot be read. It does not disturb a FIFO or a device. */
    int (*open)(struct host *host, struct host_name name, uint32_t type, struct host_stat *stat);
    /* Makes a file of the type in `mode`, for the user alone, and opens it: a regular file for
     * writing. `target` is for a symlink. Fails with -EEXIST if the name is taken. */
    int (*create)(struct host *host, struct host_name name, uint32_t mode, uint64_t device,
                  const char *target);
    void (*close)(struct host *host, int handle);

    /* --- Reading --- */

    /* Describes what a name leads to, or with the name "" the handle itself. */
    int (*stat)(struct host *host, struct host_name name, struct host_stat *stat);
    /* Whether the user may read a regular file, or list and enter a directory. */
    bool (*may_read)(struct host *host, struct host_name name, const struct host_stat *stat);
    /* Returns 0 if the user may add and remove names in the directory, and else the reason. */
    int (*check_writable)(struct host *host, int directory);
    /* Appends a directory's names in any order, each with a NUL, and without "." and "..". */
    int (*list)(struct host *host, int directory, struct buffer *names);
    /* Reads from a regular file, or from a symlink's target. The result is less than `length` only
     * at the end. */
    ssize_t (*read)(struct host *host, int file, uint64_t offset, void *bytes, size_t length);
    /* Works as lseek(2) does with SEEK_DATA or SEEK_HOLE. */
    int64_t (*seek)(struct host *host, int file, uint64_t offset, bool wants_data);
    /* Returns those of the `wanted` HOST_WRITTEN and HOST_LOCKED bits that hold, or an error. It
     * may give HOST_OPAQUE in place of HOST_WRITTEN. */
    int (*probe)(struct host *host, int file, int wanted);
    /* Appends the names of the xattrs, each with a NUL. */
    int (*list_xattrs)(struct host *host, int file, struct buffer *names);
    /* Appends an xattr's value. Fails with -ENODATA if there is none. */
    int (*get_xattr)(struct host *host, int file, const char *name, struct buffer *value);

    /* --- Changing. Nothing is durable before sync(). --- */

    /* Writes all of the bytes to a file from create(). */
    int (*write)(struct host *host, int file, uint64_t offset, const void *bytes, size_t length);
    int (*set_size)(struct host *host, int file, uint64_t size);
    int (*set_mode)(struct host *host, int file, uint32_t mode);
    int (*set_owner)(struct host *host, int file, uint32_t uid, uint32_t gid);
    /* Sets atime and mtime, as futimens(2) does. */
    int (*set_times)(struct host *host, int file, const struct timespec times[2]);
    /* Sets an xattr, or removes it if `value` is NULL. */
    int (*set_xattr)(struct host *host, int file, const char *name, const struct buffer *value);
    int (*link)(struct host *host, struct host_name from, struct host_name to);
    /* Works as renameat2(2) does. `flags` is RENAME_NOREPLACE or RENAME_EXCHANGE. */
    int (*rename)(struct host *host, struct host_name from, struct host_name to, unsigned flags);
    /* Works as rmdir(2) does if `is_directory`, and else as unlink(2). */
    int (*remove)(struct host *host, struct host_name name, bool is_directory);
    /* Makes durable all that these calls have changed, in this process or in one that died. */
    int (*sync)(struct host *host);
};

struct host {
    const struct host_ops *ops;
    uint32_t uid; /* of the user */
};

/* Whether two ids name one file. */
static inline bool host_id_equals(struct host_id a, struct host_id b)
{
    return a.ino == b.ino && a.born_ns == b.born_ns;
}

/* --- The real host --- */

/* Opens a directory of this machine. `staging` is the path of a directory that the host makes for
 * each apply and removes after it, in a private place. */
int host_open(const char *directory, const char *staging, struct host **host);
/* If files cannot be renamed from `staging` into the tree, lets a hidden directory at the top of
 * the tree serve instead, for as long as an apply takes. Its name has up to 16 characters of `tag`.
 * An apply that was cut short can be finished only with the same tag. */
void host_allow_inner_staging(struct host *host, const char *tag);
/* Frees a host from host_open(), or does nothing with NULL. */
void host_close(struct host *host);
/* Returns a number other than 0 that is new after each reboot. */
uint64_t host_boot_id(void);

#endif
