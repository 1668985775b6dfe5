/* Reading and setting the attributes of an inode. */
#include "base/arith.h"
#include "fs/core/op.h"
#include "fs/files.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/tree/content.h"
#include "fs/tree/salvage.h"
#include "fs/types.h"

#include <errno.h>
#include <sys/stat.h>

int fs_getattr(struct fs *fs, struct fs_ref ref, struct fs_attr *attr)
{
    struct op op;
    struct inode inode;
    int result = op_begin_read(&op, fs, ref.view);
    if (result == 0)
        result = inode_load_for_stat(&op, ref.ino, &inode);
    if (result == 0)
        *attr = inode_attr(&inode);
    return op_end_read(&op, result);
}

int fs_access(struct fs *fs, struct fs_ref ref, bool to_write)
{
    struct op op;
    struct store_key key = inode_key(ref.ino);
    int result = op_begin_read(&op, fs, ref.view);
    if (result == 0 && store_blocks(op.view, &key) == 0)
        result = -ESTALE;
    return op_end_read(&op, result == 0 && to_write ? op_check_writable(&op) : result);
}

bool fs_is_privileged(struct fs *fs, struct fs_ref ref)
{
    struct op op;
    struct inode inode;
    struct member_key member;
    bool is = op_begin_read(&op, fs, ref.view) == 0 && inode_load(op.view, ref.ino, &inode) == 0 &&
              ((inode.attr.mode & (S_ISUID | S_ISGID)) ||
               store_blocks(op.view, xattr_key(&member, ref.ino, FS_CAPABILITIES)) != 0);
    return op_end_read(&op, is);
}

static int set_time(const struct op *op, struct timespec wanted, struct timespec *time)
{
    *time = wanted.tv_nsec == UTIME_NOW ? op->now : wanted;
    return time->tv_nsec >= 0 && time->tv_nsec < NS_PER_S ? 0 : -EINVAL;
}

static int set_attributes(struct op *op, struct inode *inode, uint32_t which,
                          const struct fs_attr *wanted)
{
    struct fs_attr *attr = &inode->attr;
    int result = 0;
    if (which & FS_SET_SIZE) {
        result = content_resize(op, inode, wanted->size);
        attr->modified = op->now;
    }
    if (which & FS_SET_MODE)
        attr->mode = (attr->mode & S_IFMT) | (wanted->mode & PERMISSION_BITS);
    if (which & FS_SET_UID)
        attr->uid = wanted->uid;
    if (which & FS_SET_GID)
        attr->gid = wanted->gid;
    if (result == 0 && (which & FS_SET_ACCESSED))
        result = set_time(op, wanted->accessed, &attr->accessed);
    if (result == 0 && (which & FS_SET_MODIFIED))
        result = set_time(op, wanted->modified, &attr->modified);
    attr->changed = op->now;
    inode_put(op, inode);
    return result;
}

int fs_setattr(struct fs *fs, struct fs_ref ref, uint32_t which, struct fs_attr *attr)
{
    struct op op;
    struct inode inode;
    int result = op_begin_write(&op, fs, ref.view);
    if (result == 0)
        result = inode_load(op.view, ref.ino, &inode);
    /* Truncating to the middle of a block rewrites that block, and the space that is reserved for
     * deleting does not cover such a write. */
    bool deletes = result == 0 && (which & FS_SET_SIZE) && attr->size < inode.attr.size &&
                   attr->size % STORE_BLOCK_BYTES == 0;
    if (result == 0)
        result = set_attributes(&op, &inode, which, attr);
    if (result == 0)
        *attr = inode_attr(&inode);
    return op_end_write(&op, result, deletes ? CLAIM_DELETE : CLAIM_ADJUST);
}

int fs_last_change(struct fs *fs, struct fs_ref ref, version_t *version)
{
    struct op op;
    struct store_key key = inode_key(ref.ino);
    int result = op_begin_read(&op, fs, ref.view);
    if (result == 0)
        result = store_last_change(op.view, &key, version);
    return op_end_read(&op, result == -ENOENT ? -ESTALE : result);
}
