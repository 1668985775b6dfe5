/* Coping with lost records.
 *
 * When damage takes a record along with its key, no read fails: the object just looks absent or
 * old. These functions detect that by comparing an inode's counts with the members that exist. In a
 * store that was opened read-only, they also synthesize a lost inode from its members. In a store
 * that has lost no records, they count nothing. */
#ifndef VOFS_FS_TREE_SALVAGE_H
#define VOFS_FS_TREE_SALVAGE_H

#include "fs/core/op.h"
#include "fs/layout/inode.h"

/* Loads an inode to show its attributes to a user. Works as inode_load() does, but a file that has
 * more blocks than its inode counts is damaged, since its latest inode is lost. A damaged or
 * missing inode may come back synthetic. */
int inode_load_for_stat(const struct op *op, uint64_t ino, struct inode *inode);
/* Loads an inode to read its content. Works as inode_load() does, but may return a synthetic inode
 * of size FS_SIZE_MAX, so that every block that survives can be read. */
int inode_load_for_read(const struct op *op, uint64_t ino, struct inode *inode);
/* Fails with -EBADMSG if the file has fewer blocks than its inode counts, which means that some of
 * its holes are lost data. After a loss of records, it also fails if the inode cannot be loaded. */
int check_holes(const struct op *op, uint64_t ino);
/* Fails with -EBADMSG if the directory has fewer directory entries than its inode counts. */
int check_dirent_count(const struct op *op, uint64_t ino);

#endif
