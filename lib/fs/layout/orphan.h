/* Orphan marks, and deleting an inode's objects.
 *
 * An orphan is an inode that has no name, but may still be open. Each has a mark, so that a mount
 * finds the orphans that a crash left behind without reading every inode. */
#ifndef VOFS_FS_LAYOUT_ORPHAN_H
#define VOFS_FS_LAYOUT_ORPHAN_H

#include "fs/core/op.h"

/* Adds an orphan mark for the inode to the op's batch. The caller sets its link count to 0. */
void orphan_mark(struct op *op, uint64_t ino);
/* Adds the deletion of the inode's orphan mark to the op's batch, if it has one. */
void orphan_unmark(struct op *op, uint64_t ino);
/* Whether the inode has an orphan mark. It reads nothing from flash. */
bool is_orphan(const struct view *view, uint64_t ino);

/* A store_visitor whose context is a struct op. It adds the deletion of each visited object to the
 * op's batch, and stops the scan if the batch has failed. */
int member_delete(void *context, const struct store_key *key);
/* Adds the deletion of an inode and its orphan mark to the op's batch, where they exist. The caller
 * deletes the members. */
void inode_delete_head(struct op *op, uint64_t ino);
/* Adds the deletion of an inode, all of its members and its orphan mark to the op's batch. */
void inode_delete(struct op *op, uint64_t ino);

#endif
