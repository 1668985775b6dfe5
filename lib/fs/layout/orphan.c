/* Orphan marks, and deleting an inode's objects. */
#include "fs/layout/orphan.h"
#include "fs/core/op.h"
#include "fs/layout/key.h"

void orphan_mark(struct op *op, uint64_t ino)
{
    struct member_key member;
    batch_put(&op->batch, op->view, numbered_key(&member, ORPHAN_MARK_OWNER, MEMBER_ORPHAN, ino),
              NULL, 0);
}

void orphan_unmark(struct op *op, uint64_t ino)
{
    struct member_key mark;
    if (store_blocks(op->view, numbered_key(&mark, ORPHAN_MARK_OWNER, MEMBER_ORPHAN, ino)) != 0)
        batch_delete(&op->batch, op->view, &mark.key);
}

bool is_orphan(const struct view *view, uint64_t ino)
{
    struct member_key mark;
    return store_blocks(view, numbered_key(&mark, ORPHAN_MARK_OWNER, MEMBER_ORPHAN, ino)) != 0;
}

int member_delete(void *context, const struct store_key *key)
{
    struct op *op = context;
    batch_delete(&op->batch, op->view, key);
    return op->batch.error;
}

void inode_delete_head(struct op *op, uint64_t ino)
{
    struct store_key key = inode_key(ino);
    if (store_blocks(op->view, &key) != 0)
        batch_delete(&op->batch, op->view, &key);
    orphan_unmark(op, ino);
}

void inode_delete(struct op *op, uint64_t ino)
{
    struct store_key key = inode_key(ino);
    store_scan(op->view, &key, member_delete, op);
    inode_delete_head(op, ino);
}
