/* Following a name to its inode, and attaching and detaching names.
 *
 * The functions in fs/tree/ are the steps that public calls are made of. They run within an op that
 * their caller has begun. Those that change an inode change it in memory only, and the caller must
 * then inode_put() it in the same batch. */
#ifndef VOFS_FS_TREE_NAMES_H
#define VOFS_FS_TREE_NAMES_H

#include "fs/core/op.h"
#include "fs/layout/dirent.h"
#include "fs/layout/inode.h"

/* Loads the inode that a directory entry of `directory` leads to. Fails with -EBADMSG if the inode
 * is missing or disagrees with the directory entry. */
int dirent_load_target(const struct op *op, uint64_t directory,
                       const struct directory_entry *dirent, struct inode *child);
/* Looks up a name and loads its inode, and adds both to the read set unless the op is a peek. Fails
 * with -ENOENT if the directory has no such name, and otherwise as name_check() and
 * dirent_load_target() do. */
int child_load(const struct op *op, uint64_t directory, const char *name, struct inode *child);

/* How an inode leads back to one of its names. */
enum name_kind {
    NAME_PRIMARY, /* by its parent and name_hash; a directory's name is always primary */
    NAME_ALIAS,
};
/* Adds a directory entry for `child` to the batch, and makes the child lead back to it. Updates the
 * directory's counts and the times of both inodes, but not the child's link count. */
void name_attach(struct op *op, struct inode *directory, const char *name, struct inode *child,
                 enum name_kind kind);
/* Undoes name_attach(), except that the caller deletes or replaces the directory entry. Returns the
 * kind that the name had. */
enum name_kind name_detach(struct op *op, struct inode *directory, const char *name,
                           struct inode *child);

#endif
