/* Recording what a serializable transaction reads. In any other view these functions do nothing.
 *
 * The store keeps the read set, as a set of keys. At the commit, fs/merge/serializable.c compares
 * it with what the live tree has changed. The read lock is enough for adding to it. */
#ifndef VOFS_FS_TREE_READ_SET_H
#define VOFS_FS_TREE_READ_SET_H

#include "fs/core/op.h"
#include "fs/layout/key.h"

/* Records that the transaction has seen the inode's attributes, and so perhaps its content. */
static inline void read_set_add_inode(const struct op *op, uint64_t ino)
{
    struct store_key key = inode_key(ino);
    store_record_read(op->view, &key);
}

/* Records that the transaction has listed the inode's directory entries, or its xattrs. A change to
 * any member of that kind then conflicts, and so does a new one. */
static inline void read_set_add_listing(const struct op *op, uint64_t ino, enum member_kind kind)
{
    uint8_t name = (uint8_t)kind;
    struct store_key key = kind_key(ino, &name);
    store_record_read(op->view, &key);
}

#endif
