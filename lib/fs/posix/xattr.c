/* The calls for extended attributes. */
#include "base/arith.h"
#include "fs/core/op.h"
#include "fs/files.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/posix/acl.h"
#include "fs/tree/read_set.h"
#include "fs/types.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>

static int check_name(const char *name)
{
    size_t length = strnlen(name, FS_NAME_MAX + 1);
    return length == 0 || length > FS_NAME_MAX ? -ERANGE : 0;
}

int fs_check_xattr_name(const char *name)
{
    static const char *const spaces[] = {"user.", "trusted.", "security."};
    if (strncmp(name, FS_COMMAND_PREFIX, strlen(FS_COMMAND_PREFIX)) == 0)
        return -EOPNOTSUPP;
    for (size_t i = 0; i < COUNT_OF(spaces); i++)
        if (strncmp(name, spaces[i], strlen(spaces[i])) == 0)
            return name[strlen(spaces[i])] != '\0' ? check_name(name) : -EINVAL;
    return fs_is_acl(name) ? 0 : -EOPNOTSUPP;
}

int fs_getxattr(struct fs *fs, struct fs_ref ref, const char *name, struct buffer *out)
{
    struct op op;
    struct member_key member;
    size_t start = out->length;
    int result = op_begin_read(&op, fs, ref.view);
    if (result == 0)
        result = check_name(name);
    if (result == 0) {
        store_record_read(op.view, xattr_key(&member, ref.ino, name));
        result = store_get_all(op.view, &member.key, out);
    }
    if (result == 0 && strcmp(name, FS_ACCESS_ACL) == 0)
        result = out->length > start
                     ? acl_fill_from_mode(&op, ref.ino, (uint8_t *)out->data + start,
                                          out->length - start)
                     : -EBADMSG;
    return op_end_read(&op, result == -ENOENT ? -ENODATA : result);
}

static int list_one(void *context, const struct store_key *key)
{
    char name[FS_NAME_MAX + 1];
    return parse_xattr(key, name) ? buffer_append_text(context, name) : 0;
}

int fs_listxattr(struct fs *fs, struct fs_ref ref, struct buffer *out)
{
    struct op op;
    int result = op_begin_read(&op, fs, ref.view);
    if (result == 0) {
        read_set_add_listing(&op, ref.ino, MEMBER_XATTR);
        result = scan_members(op.view, ref.ino, MEMBER_XATTR, 0, list_one, out);
    }
    return op_end_read(&op, result);
}

/* Sets an xattr, or removes it if `value` is NULL. */
static int change_xattr(struct op *op, uint64_t ino, const char *name, const void *value,
                        size_t length, int flags)
{
    struct inode inode;
    struct member_key member;
    int result = check_name(name);
    if (result == 0)
        result = inode_load(op->view, ino, &inode);
    if (result != 0)
        return result;
    bool exists = store_blocks(op->view, xattr_key(&member, ino, name)) != 0;
    if (flags & (exists ? XATTR_CREATE : XATTR_REPLACE))
        return exists ? -EEXIST : -ENODATA;
    if (!value)
        batch_delete(&op->batch, op->view, &member.key);
    else if (fs_is_acl(name))
        result = acl_set(op, &inode, name, value, length);
    else
        batch_put(&op->batch, op->view, &member.key, value, (uint32_t)length);
    if (flags & FS_XATTR_CLEARS_SETGID)
        inode.attr.mode &= ~(uint32_t)S_ISGID;
    inode.attr.changed = op->now;
    inode_put(op, &inode);
    return result;
}

int fs_setxattr(struct fs *fs, struct fs_ref ref, const char *name, const void *value,
                size_t length, int flags)
{
    struct op op;
    int result = op_begin_write(&op, fs, ref.view);
    if (result == 0)
        result = length > FS_XATTR_MAX
                     ? -E2BIG
                     : change_xattr(&op, ref.ino, name, value ? value : "", length, flags);
    return op_end_write(&op, result, CLAIM_GROW);
}

int fs_removexattr(struct fs *fs, struct fs_ref ref, const char *name)
{
    struct op op;
    int result = op_begin_write(&op, fs, ref.view);
    if (result == 0)
        result = change_xattr(&op, ref.ino, name, NULL, 0, XATTR_REPLACE);
    return op_end_write(&op, result == -ENODATA && fs_is_acl(name) ? 0 : result, CLAIM_DELETE);
}
