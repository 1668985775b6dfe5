/* The file layer: files and directories, kept as objects in one container of a store.
 *
 * Including this header gives the whole interface, except for fs/check.h and fs/format.h:
 *
 *   fs/types.h     limits, and the types that all calls share
 *   fs/files.h     the POSIX calls: attributes, names and content
 *   fs/views.h     snapshots, transactions and restore points
 *   fs/diff.h      the differences between two views
 *   fs/history.h   the steps that the live tree has taken
 *   fs/merge.h     commit, update and rollback
 *   fs/restore.h   restoring paths, in the live tree or in a transaction
 *   fs/draft.h     transactions that hold a part of another, or the inverse of a step
 *   fs/delta.h     a snapshot as a list of edits, and building a snapshot from such a list
 *   fs/plan.h      the conflicts of a merge, and the steps that settle them
 *   fs/usage.h     which paths hold the space
 *   fs/purge.h     removing the content of paths from every view
 *   fs/follow.h    for a live tree that follows a directory of the host
 *   fs/reserved.h  the names that vofs keeps for itself
 *
 * Every call is atomic, for other threads and across a crash, unless its contract says that it
 * works in steps. No change is durable before fs_sync(). Calls take the store's lock themselves, so
 * the caller must not hold it. The layer checks no permissions; its caller does.
 *
 * Failures are negative errno values with their POSIX meanings. In addition, -EBADMSG means damage,
 * and -ESTALE means that the view or the inode no longer exists. A call that writes gives -EROFS
 * unless the store is writable and the view is the live one or an open, unsealed transaction.
 *
 * The folders are private to the layer. Each calls only those that come before it here:
 *
 *   core/     struct fs, and the op that frames each call
 *   layout/   the keys and values that store inodes, directory entries and orphan marks
 *   tree/     steps within an op: lookups, paths, content, comparing, coping with damage
 *   views/    implements fs/views.h, fs/diff.h and fs/history.h
 *   usage/    implements fs/usage.h
 *   purge/    implements fs/purge.h
 *   posix/    implements fs/files.h
 *   times/    renews timestamps, so that builds and backups notice a switch
 *   merge/    commit, update and rollback: conflicts, and how they are settled
 *   restore/  copies a path from an earlier view into a transaction
 *   draft/    implements fs/draft.h
 *   delta/    implements fs/delta.h
 *   check/    implements fs/check.h
 *   open/     formats a store, and opens and closes a tree */
#ifndef VOFS_FS_FS_H
#define VOFS_FS_FS_H

#include "fs/delta.h"
#include "fs/diff.h"
#include "fs/draft.h"
#include "fs/files.h"
#include "fs/follow.h"
#include "fs/history.h"
#include "fs/merge.h"
#include "fs/purge.h"
#include "fs/reserved.h"
#include "fs/restore.h"
#include "fs/types.h"
#include "fs/usage.h"
#include "fs/views.h"

/* Makes a new store on the backing. Its first container holds an empty tree that belongs to the
 * calling user. Fails with -EEXIST if the backing is not blank, unless `force` is set. */
int fs_format(struct backing *backing, const struct flash_params *params, bool force,
              const struct env *env, struct error *error);

/* Opens the tree in the named container. If the store is writable, it creates a missing container
 * and root directory for `owner`, and frees the orphans that a crash left behind. If the store is
 * read-only, `owner` owns the synthetic inodes (see struct fs_attr).
 *
 * Fails with -ENOENT if a read-only store lacks the container, -EMEDIUMTYPE if the container holds
 * something other than files, and -EMLINK if the store can take no more containers. */
int fs_open(struct store *store, const char *container, struct fs_owner owner, struct fs **fs);
/* Sets a message for the user if `result` is one of the failures that fs_open() lists. Returns
 * `result`. */
int fs_explain_open(int result, struct error *error);
/* Frees `fs`, which may be NULL. It does not sync, and the store stays open. */
void fs_close(struct fs *fs);
/* Makes every finished change durable, in all views and containers of the store. */
int fs_sync(struct fs *fs);

struct fs_status {
    struct store_status store;
    struct store_versions versions;
    uint64_t user_bytes_written; /* through fs_write(), since the tree was opened */
    bool read_only;
};
/* Returns the current figures. With `in_full` it also computes those, such as wear, that need a
 * look at every segment. */
struct fs_status fs_status(struct fs *fs, bool in_full);

#endif
