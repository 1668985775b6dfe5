/* libvofs: snapshots and transactions on a mounted vofs. See vofs(3).
 *
 * Calls return 0 or a negative errno value, and may be made from any thread. A command returns
 * once its effect is durable and visible. Only root and the mount's owner may give one. */
#ifndef VOFS_H
#define VOFS_H

#ifdef __cplusplus
extern "C" {
#endif

/* The release of the library, such as "1.0.0". */
const char *vofs_version(void);

/* A handle keeps its mount busy until it is closed. */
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

/* Makes the live tree equal to a snapshot, given by its name or its version. */
int vofs_rollback(struct vofs_mount *mount, const char *point);

/* The transaction's tree is then at ROOT/.vofs/txn/NAME. */
int vofs_txn_begin(struct vofs_mount *mount, const char *name);
int vofs_txn_abort(struct vofs_mount *mount, const char *name);

enum {
    VOFS_COMMIT_FORCE = 1 /* commits a transaction even if a crash interrupted it */
};

/* -EBUSY on a conflict; -EOWNERDEAD if it was interrupted. Both keep the transaction. */
int vofs_txn_commit(struct vofs_mount *mount, const char *name, unsigned flags);

/* Calls `visit` for each path that stands in the way of a commit, up to 64 KiB of them. */
int vofs_txn_conflicts(struct vofs_mount *mount, const char *name,
                       void (*visit)(void *context, const char *path), void *context);

/* Frees dead versions and the undo of the last rollback, and gives their space back to the host.
 * Returns when done. */
int vofs_gc(struct vofs_mount *mount);

enum vofs_report {
    VOFS_REPORT_STATUS,
    VOFS_REPORT_SNAPSHOTS,
    VOFS_REPORT_TRANSACTIONS
};

/* Sets `*json` to what the matching command prints with --json. Release it with free(3). */
int vofs_report(struct vofs_mount *mount, enum vofs_report report, char **json);

#ifdef __cplusplus
}
#endif

#endif
