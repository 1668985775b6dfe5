/* Extended attributes. */
#include "fs/internal.h"

#include <errno.h>
#include <string.h>
#include <sys/xattr.h>

static int check_name(const char *name)
{
    size_t length = strnlen(name, FS_NAME_MAX + 1);
    return length == 0 || length > FS_NAME_MAX ? -ERANGE : 0;
}

int fs_getxattr(struct fs *fs, struct fs_ref ref, const char *name, struct buffer *out)
{
    struct op op;
    struct member member;
    int result = op_begin_read(&op, fs, ref.view);
    if (result == 0)
        result = check_name(name);
    if (result == 0) {
        store_note_read(op.view, xattr_key(&member, ref.ino, name));
        result = store_get_all(op.view, &member.key, out);
    }
    return op_end_read(&op, result == -ENOENT ? -ENODATA : result);
}

static int list_one(void *context, const struct store_key *key)
{
    char name[FS_NAME_MAX + 1];
    return parse_xattr(key, name) ? buffer_append(context, name, strlen(name) + 1) : 0;
}

int fs_listxattr(struct fs *fs, struct fs_ref ref, struct buffer *out)
{
    struct op op;
    int result = op_begin_read(&op, fs, ref.view);
    if (result == 0) {
        note_listing(&op, ref.ino, MEMBER_XATTR);
        result = scan_members(op.view, ref.ino, MEMBER_XATTR, 0, list_one, out);
    }
    return op_end_read(&op, result);
}

/* Checks the name against XATTR_CREATE or XATTR_REPLACE, and stamps the inode. */
static int prepare(struct op *op, uint64_t ino, const char *name, int flags, struct member *member)
{
    struct inode inode;
    int result = check_name(name);
    if (result == 0)
        result = inode_load(op->view, ino, &inode);
    if (result < 0)
        return result;
    bool exists = store_blocks(op->view, xattr_key(member, ino, name)) != 0;
    if (flags & (exists ? XATTR_CREATE : XATTR_REPLACE))
        return exists ? -EEXIST : -ENODATA;
    inode.attr.changed = op->now;
    inode_put(op, &inode);
    return 0;
}

int fs_setxattr(struct fs *fs, struct fs_ref ref, const char *name, const void *value,
                size_t length, int flags)
{
    struct op op;
    struct member member;
    int result = op_begin_write(&op, fs, ref.view);
    if (result == 0)
        result = length > FS_XATTR_MAX ? -E2BIG : prepare(&op, ref.ino, name, flags, &member);
    if (result == 0)
        batch_put(&op.batch, op.view, &member.key, value, (uint32_t)length);
    return op_end_write(&op, result, CLAIM_GROW);
}

int fs_removexattr(struct fs *fs, struct fs_ref ref, const char *name)
{
    struct op op;
    struct member member;
    int result = op_begin_write(&op, fs, ref.view);
    if (result == 0)
        result = prepare(&op, ref.ino, name, XATTR_REPLACE, &member);
    if (result == 0)
        batch_delete(&op.batch, op.view, &member.key);
    return op_end_write(&op, result, CLAIM_DELETE);
}
