/* Directory entries, and the aliases that lead back to them.
 *
 * A directory entry leads from a name to an inode. To find the names of an inode without a search,
 * the inode points to one of them, and has an alias for each of the others. These functions touch
 * only the one object; fs/tree/names.h also updates the inodes. */
#ifndef VOFS_FS_LAYOUT_DIRENT_H
#define VOFS_FS_LAYOUT_DIRENT_H

#include "fs/core/op.h"
#include "fs/layout/inode.h"
#include "fs/types.h"

/* The value of a directory entry. Its name is in the key. */
struct directory_entry {
    uint64_t ino;
    uint32_t type; /* S_IFMT bits */
};

/* Reads and validates a directory entry. Fails with -ENOENT if there is none, and -EBADMSG if it is
 * damaged. */
int dirent_load(const struct view *view, const struct store_key *key,
                struct directory_entry *dirent);
/* Works as dirent_load() does, but a missing directory entry is no error, and reads as inode 0. */
int dirent_find(const struct view *view, const struct store_key *key,
                struct directory_entry *dirent);
/* Adds a directory entry for `target` to the op's batch, replacing any of the same name. */
void dirent_put(struct op *op, uint64_t directory, const char *name, const struct fs_attr *target);
/* Adds the deletion of a directory entry to the op's batch. */
void dirent_delete(struct op *op, uint64_t directory, const char *name);

/* Adds an alias to the op's batch, saying that file `ino` is linked as `name` in `directory`. */
void alias_put(struct op *op, uint64_t ino, uint64_t directory, const char *name);
/* Whether file `ino` has an alias for this name. It reads nothing from flash. */
bool alias_exists(const struct view *view, uint64_t ino, uint64_t directory, const char *name);
/* If the alias exists, adds its deletion to the op's batch and returns true. */
bool alias_delete(struct op *op, uint64_t ino, uint64_t directory, const char *name);
/* Whether the inode leads back to this name, as its primary name or through an alias. It does not
 * look at the directory entry. */
bool inode_has_name(const struct fs *fs, const struct view *view, const struct inode *inode,
                    uint64_t directory, const char *name);

#endif
