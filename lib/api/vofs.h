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

/* The release of the library, such as "1.0.0". */
const char *vofs_version(void);

enum vofs_isolation {
    VOFS_READ_UNCOMMITTED = 1, /* also sees what other transactions have written */
    VOFS_READ_COMMITTED,       /* sees each commit; the last to commit a key wins */
    VOFS_REPEATABLE_READ,      /* sees its begin; refused if what it wrote has changed */
    VOFS_SERIALIZABLE          /* also refused if what it read has changed */
};

/* --- Files on a mount. A command returns once its effect is durable and visible. --- */

struct vofs_extent {
    int fd;         /* open for writing */
    unsigned flags; /* none is defined */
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

/* Opens the mount that holds `path`. -EMEDIUMTYPE if that is no vofs mount; -ENOTCONN if its
 * daemon has died. */
int vofs_mount_open(const char *path, struct vofs_mount **mount);
void vofs_mount_close(struct vofs_mount *mount);

/* The absolute path of the live tree. It lasts as long as the handle. */
const char *vofs_mount_root(const struct vofs_mount *mount);

/* Snapshots and transactions share one set of names. A name that is taken gives -EEXIST, an
 * unknown one -ENOENT, a malformed one -EINVAL. */
int vofs_snapshot_create(struct vofs_mount *mount, const char *name);
int vofs_snapshot_delete(struct vofs_mount *mount, const char *name);

/* A point is a snapshot's name, a version or a time. -ERANGE if a time is before all history, and
 * -ENOTUNIQ if the clock was set back and has shown it twice.
 * These two and a commit give -ETXTBSY, and change nothing, if a file that they would change is
 * locked or belongs to a database that is in use. They and vofs_write() give -ETIMEDOUT or -ENOLCK,
 * and change nothing, if the daemon cannot lock other writers out of an open file. */
int vofs_rollback(struct vofs_mount *mount, const char *point);
/* The path is from the root. -ENODATA if the point does not have it. */
int vofs_restore(struct vofs_mount *mount, const char *point, const char *path);

/* Takes the last two levels. The transaction's tree is then at ROOT/.vofs/txn/NAME. */
int vofs_txn_begin(struct vofs_mount *mount, const char *name, enum vofs_isolation isolation);
int vofs_txn_abort(struct vofs_mount *mount, const char *name);

enum {
    VOFS_COMMIT_FORCE =
        1, /* commits a transaction even if it was interrupted, or a file is in use */
    VOFS_COMMIT_PREFER_TXN = 2, /* either of these settles files in conflict for that side */
    VOFS_COMMIT_PREFER_LIVE = 4
};

/* -EBUSY on a conflict; -EOWNERDEAD if it was interrupted. Both keep the transaction. */
int vofs_txn_commit(struct vofs_mount *mount, const char *name, unsigned flags);

/* Calls `visit` for each path that stands in the way of a commit with these flags. */
int vofs_txn_conflicts(struct vofs_mount *mount, const char *name, unsigned flags,
                       void (*visit)(void *context, const char *path), void *context);

enum {
    VOFS_GC_HISTORY = 1 /* first drops every restore point, and all shelved work */
};

/* Frees dead versions, and gives their space back to the host. Returns when done. */
int vofs_gc(struct vofs_mount *mount, unsigned flags);

enum vofs_report {
    VOFS_REPORT_STATUS,
    VOFS_REPORT_SNAPSHOTS,
    VOFS_REPORT_TRANSACTIONS,
    VOFS_REPORT_LOG
};

/* Sets `*json` to what the matching command prints with --json. Release it with free(3). */
int vofs_report(struct vofs_mount *mount, enum vofs_report report, char **json);

/* --- Objects in an image that is not mounted. Damage gives -EBADMSG. --- */

struct vofs_store;
struct vofs_container; /* lasts as long as its store is open */

struct vofs_bytes {
    const void *data;
    size_t length;
};

enum {
    VOFS_READ_ONLY = 1, /* for a store */
    VOFS_CREATE = 2     /* for a container */
};

/* As 'vofs mkfs'. -EEXIST if the file is not empty. */
int vofs_store_create(const char *path, uint64_t bytes);
/* -EBUSY if it is mounted, or open in another program. -ENOKEY if it is encrypted. */
int vofs_store_open(const char *path, unsigned flags, struct vofs_store **store);
/* Opens an encrypted store. -EKEYREJECTED for a wrong passphrase; -ENOKEY if it needs none. */
int vofs_store_unlock(const char *path, unsigned flags, struct vofs_bytes passphrase,
                      struct vofs_store **store);
/* Makes all changes durable. Without it, they are so within 5 s. */
int vofs_store_sync(struct vofs_store *store);
/* Syncs, and frees the store whatever the result. Pins and transactions end with it. */
int vofs_store_close(struct vofs_store *store);

/* -EMEDIUMTYPE if the container holds a tree of files. */
int vofs_container_open(struct vofs_store *store, const char *name, unsigned flags,
                        struct vofs_container **container);

/* Each call names a version: this one, a snapshot, a pin or a transaction. The first and the last
 * can be written, the others give -EROFS. One that has ended, or is another container's, gives
 * -ESTALE. */
#define VOFS_LIVE UINT64_C(0)

/* -ENOENT if there is no such key. Release `*value` with free(3). */
int vofs_get(struct vofs_container *container, uint64_t version, struct vofs_bytes key,
             void **value, size_t *length);
int vofs_put(struct vofs_container *container, uint64_t version, struct vofs_bytes key,
             struct vofs_bytes value);
/* Succeeds also if there is no such key. */
int vofs_delete(struct vofs_container *container, uint64_t version, struct vofs_bytes key);

enum {
    VOFS_CHANGE_DELETE = 1
};

struct vofs_change {
    struct vofs_bytes key;
    struct vofs_bytes value;
    unsigned flags;
};

/* Makes all the changes or none. Of two with one key, the later counts. */
int vofs_batch(struct vofs_container *container, uint64_t version,
               const struct vofs_change *changes, size_t count);

/* Visits the keys from `first` on, in the order of their first 448 bytes. Nonzero stops, and
 * becomes the result. `visit` may call this library. Each key is read as by vofs_get() at that
 * moment, so to see all as of one moment, iterate on a pin. */
int vofs_iterate(struct vofs_container *container, uint64_t version, struct vofs_bytes first,
                 int (*visit)(void *context, struct vofs_bytes key, struct vofs_bytes value),
                 void *context);

/* A snapshot is a version that is kept under a name. Keeping and dropping are durable at once. */
int vofs_version_keep(struct vofs_container *container, const char *name, uint64_t *version);
int vofs_version_find(struct vofs_container *container, const char *name, uint64_t *version);
int vofs_version_drop(struct vofs_container *container, const char *name);

/* Holds the live version still, until it is released. */
int vofs_version_pin(struct vofs_container *container, uint64_t *version);
int vofs_version_release(struct vofs_container *container, uint64_t version);

/* Opens a version of its own. A commit is durable at once; -EBUSY leaves the transaction open.
 * A read-only store has no transactions. */
int vofs_begin(struct vofs_container *container, enum vofs_isolation isolation, uint64_t *version);
int vofs_commit(struct vofs_container *container, uint64_t version);
int vofs_abort(struct vofs_container *container, uint64_t version);

#ifdef __cplusplus
}
#endif

#endif
