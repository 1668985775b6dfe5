/* libvofs: transactions on a mounted vofs, and versioned objects in an image. See vofs(3).
 *
 * Calls return 0 or a negative errno value, and may be made from any thread. A flag that
 * this release does not know gives -EINVAL. */
#ifndef VOFS_H
#define VOFS_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Returns the release of the library, such as "1.0.0". */
const char *vofs_version(void);

enum vofs_isolation {
    VOFS_READ_UNCOMMITTED = 1, /* also sees what other transactions have written */
    VOFS_READ_COMMITTED,       /* sees each commit; the last to commit a key wins */
    VOFS_REPEATABLE_READ,      /* sees the state at its begin; refused if what it wrote changed */
    VOFS_SERIALIZABLE          /* also refused if what it read has changed */
};

/* --- Files on a mount. A command returns once its effect is durable and visible. --- */

struct vofs_extent {
    int fd;         /* open for writing */
    unsigned flags; /* must be 0 */
    uint64_t offset;
    uint64_t length;
    const void *bytes; /* NULL makes a hole, and never makes the file longer */
};

/* Writes all the extents or none. They must not overlap (-EINVAL), and must be in one view of one
 * mount (-EXDEV). -EMEDIUMTYPE if a file is not on vofs. */
int vofs_write(const struct vofs_extent *extents, size_t count);

/* A handle keeps its mount busy until it is closed. Only root and the mount's owner may give
 * commands through it. */
struct vofs_mount;

/* Opens the mount that holds `path`. -EMEDIUMTYPE if the path is not on vofs; -ENOTCONN if the
 * mount's daemon has died.
 *
 * The path may also be in a tracked directory. Its daemon is then started if need be, and each call
 * that depends on the directory's content first records what has changed there. -EINPROGRESS if
 * 'vofs init' has not finished; -ENOMEDIUM if the store is lost; -EREMCHG if another directory has
 * taken the path; -EHOSTDOWN if the daemon cannot start; -EDEADLK under 'vofs run'. */
int vofs_mount_open(const char *path, struct vofs_mount **mount);

/* Frees the handle, and leaves the filesystem mounted. Accepts NULL. */
void vofs_mount_close(struct vofs_mount *mount);

/* Returns the absolute path of the live tree, which is valid until the handle is closed. */
const char *vofs_mount_root(const struct vofs_mount *mount);

/* Takes a snapshot of the live tree. Snapshots and transactions share one set of names. In all
 * calls, a name that is taken gives -EEXIST, an unknown one -ENOENT, and a malformed one
 * -EINVAL. */
int vofs_snapshot_create(struct vofs_mount *mount, const char *name);

/* Deletes a snapshot. The space that only it held is freed in the background. */
int vofs_snapshot_delete(struct vofs_mount *mount, const char *name);

/* Returns the whole live tree to a point, which is a snapshot's name, a version or a time. -ERANGE
 * if a time is before all history, and -ENOTUNIQ if the clock was set back and has shown that time
 * twice.
 *
 * A rollback, a restore and a commit give -ETXTBSY, and change nothing, if a file that they would
 * change is locked or belongs to a database that is in use. They and vofs_write() give -ETIMEDOUT
 * or -ENOLCK, and change nothing, if the daemon cannot lock other writers out of an open file.
 *
 * In a tracked directory, a file that is open for writing gives -ETXTBSY too. They give -EREMOTEIO
 * if the directory cannot take the change, and stays as it was. -EL2NSYNC means that the change is
 * stored, but has only partly reached the directory; the next call finishes it. */
int vofs_rollback(struct vofs_mount *mount, const char *point);

/* Returns one path, which is relative to the root, to its state at a point. -ENODATA if the point
 * does not have that path. Other errors are as for vofs_rollback(). */
int vofs_restore(struct vofs_mount *mount, const char *point, const char *path);

/* Begins a transaction, whose tree is then at ROOT/.vofs/txn/NAME. The level must be
 * VOFS_REPEATABLE_READ or VOFS_SERIALIZABLE. */
int vofs_txn_begin(struct vofs_mount *mount, const char *name, enum vofs_isolation isolation);

/* Ends a transaction without changing the live tree. */
int vofs_txn_abort(struct vofs_mount *mount, const char *name);

enum {
    VOFS_COMMIT_FORCE = 1,      /* commits even if interrupted, or if a file is in use */
    VOFS_COMMIT_PREFER_TXN = 2, /* the transaction's file wins a conflict */
    VOFS_COMMIT_PREFER_LIVE = 4 /* the live file wins a conflict */
};

/* Applies all of a transaction's changes to the live tree at once, and ends it. -EBUSY on a
 * conflict; -EOWNERDEAD if the transaction was interrupted. After either, it stays open. */
int vofs_txn_commit(struct vofs_mount *mount, const char *name, unsigned flags);

/* Brings the live tree's changes into a transaction, which stays open. The flags and the errors are
 * those of vofs_txn_commit(). Neither call merges lines of text, or knows of git. */
int vofs_txn_update(struct vofs_mount *mount, const char *name, unsigned flags);

/* Makes shelved work an open transaction again: the newest of that name, or the one of that
 * version. */
int vofs_txn_reopen(struct vofs_mount *mount, const char *name);

/* Calls `visit` for each path that stands in the way of a commit with these flags. */
int vofs_txn_conflicts(struct vofs_mount *mount, const char *name, unsigned flags,
                       void (*visit)(void *context, const char *path), void *context);

enum {
    VOFS_DIFFERS_IN_CONTENT = 1, /* or in its type, its target or its device */
    VOFS_DIFFERS_IN_MODE = 2,
    VOFS_DIFFERS_IN_OWNER = 4, /* or in its group */
    VOFS_DIFFERS_IN_XATTRS = 8,
    VOFS_DIFFERS_IN_MTIME = 16
};

/* A path that differs. A later release may add fields at the end. */
struct vofs_difference {
    char status;          /* 'A' for added, 'D' for deleted, 'M' for changed, 'R' for moved */
    unsigned aspects;     /* for 'M', in what it differs */
    const char *path;     /* relative to the root, which itself is "." */
    const char *old_path; /* for 'R', where it was; otherwise NULL */
    uint32_t old_mode, new_mode; /* as st_mode, or 0 on a side that lacks it */
    uint64_t old_size, new_size; /* in bytes; 0 for a directory */
};

/* Visits the differences from `first` to `second`, each a point or a transaction, in the order of
 * 'vofs diff'. If `second` is NULL, visits the changes made in the transaction `first`, or those
 * since the point `first`. A difference is valid until `visit` returns. A nonzero result of `visit`
 * stops the walk and is returned. A point that cannot be found fails as in vofs_rollback(). */
int vofs_diff(struct vofs_mount *mount, const char *first, const char *second,
              int (*visit)(void *context, const struct vofs_difference *difference), void *context);

/* Like vofs_diff(), for what one step changed. A step is named by a version from the log, or by the
 * name of the transaction that was committed. -ENOENT if there is no such step. */
int vofs_show(struct vofs_mount *mount, const char *step,
              int (*visit)(void *context, const struct vofs_difference *difference), void *context);

/* Sets `*json` to what 'vofs history --json' prints for a path, which is relative to the root. The
 * array is empty if no state that is kept has the path. Release it with free(3). */
int vofs_history(struct vofs_mount *mount, const char *path, char **json);

enum {
    VOFS_GC_HISTORY = 1, /* first drops every restore point, and all shelved work; it also wipes */
    VOFS_GC_WIPE = 2,    /* leaves no dead byte in the image */
};

/* Frees dead versions, and gives their space back to the host. Returns when done. */
int vofs_gc(struct vofs_mount *mount, unsigned flags);

enum vofs_report {
    VOFS_REPORT_STATUS,
    VOFS_REPORT_SNAPSHOTS,
    VOFS_REPORT_TRANSACTIONS,
    VOFS_REPORT_LOG,
    VOFS_REPORT_SHELVED,
    VOFS_REPORT_HEALTH
};

/* Sets `*json` to what the matching command prints with --json. Release it with free(3). */
int vofs_report(struct vofs_mount *mount, enum vofs_report report, char **json);

/* --- Objects in an image that is not mounted. Damage gives -EBADMSG. --- */

struct vofs_store;
struct vofs_container; /* valid until its store is closed */

struct vofs_bytes {
    const void *data;
    size_t length;
};

enum {
    VOFS_READ_ONLY = 1, /* for a store */
    VOFS_CREATE = 2     /* for a container */
};

/* Makes an image of this size, as 'vofs mkfs' does. -EEXIST if the file is not empty. */
int vofs_store_create(const char *path, uint64_t bytes);

/* Opens an image. -EBUSY if it is mounted, or open in another program. -ENOKEY if it is
 * encrypted. */
int vofs_store_open(const char *path, unsigned flags, struct vofs_store **store);

/* Opens an encrypted image. -EKEYREJECTED for a wrong passphrase; -ENOKEY if the image needs
 * none. */
int vofs_store_unlock(const char *path, unsigned flags, struct vofs_bytes passphrase,
                      struct vofs_store **store);

/* Makes all changes durable. Without this call, a change becomes durable within 5 s. */
int vofs_store_sync(struct vofs_store *store);

/* Syncs, and frees the store whatever the result. Its pins and transactions end. Accepts NULL. */
int vofs_store_close(struct vofs_store *store);

/* Opens a container by its name. -ENOENT if there is none, unless VOFS_CREATE is given.
 * -EMEDIUMTYPE if the container holds a tree of files. */
int vofs_container_open(struct vofs_store *store, const char *name, unsigned flags,
                        struct vofs_container **container);

/* Each call below names a version: VOFS_LIVE, a snapshot, a pin or a transaction. The live version
 * and transactions can be written, and the others give -EROFS. A version that has ended, or belongs
 * to another container, gives -ESTALE. */
#define VOFS_LIVE UINT64_C(0)

/* Sets `*value` to a copy of the key's value. Release it with free(3). -ENOENT if there is no such
 * key. */
int vofs_get(struct vofs_container *container, uint64_t version, struct vofs_bytes key,
             void **value, size_t *length);

/* Creates the key, or replaces its whole value atomically. */
int vofs_put(struct vofs_container *container, uint64_t version, struct vofs_bytes key,
             struct vofs_bytes value);

/* Deletes the key. Succeeds also if there is no such key. */
int vofs_delete(struct vofs_container *container, uint64_t version, struct vofs_bytes key);

enum {
    VOFS_CHANGE_DELETE = 1
};

struct vofs_change {
    struct vofs_bytes key;
    struct vofs_bytes value;
    unsigned flags;
};

/* Makes all the changes or none. Of two changes to one key, the later wins. */
int vofs_batch(struct vofs_container *container, uint64_t version,
               const struct vofs_change *changes, size_t count);

/* Visits the keys from `first` on, in the order of their first 448 bytes. A nonzero result of
 * `visit` stops the iteration and is returned. `visit` may call this library. Each key is read as
 * by vofs_get() at that moment, so to see all keys as of one moment, iterate on a pin. */
int vofs_iterate(struct vofs_container *container, uint64_t version, struct vofs_bytes first,
                 int (*visit)(void *context, struct vofs_bytes key, struct vofs_bytes value),
                 void *context);

/* Keeps the live version under a name, as a snapshot that is durable when the call returns. -EEXIST
 * if the name is taken. */
int vofs_version_keep(struct vofs_container *container, const char *name, uint64_t *version);

/* Sets `*version` to the snapshot with this name. -ENOENT if there is none. */
int vofs_version_find(struct vofs_container *container, const char *name, uint64_t *version);

/* Deletes the snapshot with this name, durably. -ENOENT if there is none. */
int vofs_version_drop(struct vofs_container *container, const char *name);

/* Sets `*version` to a pin: the present state of the live version, which stays readable until the
 * pin is released or the store is closed. */
int vofs_version_pin(struct vofs_container *container, uint64_t *version);

/* Ends a pin. -EINVAL if the version is a snapshot or a transaction. */
int vofs_version_release(struct vofs_container *container, uint64_t version);

/* Begins a transaction, and sets `*version` to it. A read-only store has no transactions. */
int vofs_begin(struct vofs_container *container, enum vofs_isolation isolation, uint64_t *version);

/* Commits a transaction durably, and ends it. -EBUSY on a conflict, which leaves it open. */
int vofs_commit(struct vofs_container *container, uint64_t version);

/* Ends a transaction, and discards its changes. */
int vofs_abort(struct vofs_container *container, uint64_t version);

#ifdef __cplusplus
}
#endif

#endif
