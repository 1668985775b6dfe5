/* Encoding and decoding directory entries and aliases. docs/format.md specifies their bytes. */
#include "fs/layout/dirent.h"
#include "base/bytes.h"
#include "fs/core/op.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/types.h"

#include <errno.h>
#include <sys/stat.h>

enum {
    DIRENT_BYTES = 9,
    TYPE_SHIFT = 12
};

int dirent_load(const struct view *view, const struct store_key *key,
                struct directory_entry *dirent)
{
    uint8_t value[DIRENT_BYTES];
    uint32_t length;
    int result = store_get(view, key, value, sizeof value, &length);
    if (result < 0)
        return result == -ERANGE ? -EBADMSG : result;
    if (length != DIRENT_BYTES)
        return -EBADMSG;
    const uint8_t *at = value;
    dirent->ino = get_u64(&at);
    dirent->type = (uint32_t)get_u8(&at) << TYPE_SHIFT;
    bool sound = dirent->ino > FS_ROOT && dirent->ino >> FS_INO_BITS == 0 &&
                 dirent->type <= S_IFMT && type_is_valid(dirent->type);
    return sound ? 0 : -EBADMSG;
}

int dirent_find(const struct view *view, const struct store_key *key,
                struct directory_entry *dirent)
{
    *dirent = (struct directory_entry){0};
    int result = dirent_load(view, key, dirent);
    return result == -ENOENT ? 0 : result;
}

void dirent_put(struct op *op, uint64_t directory, const char *name, const struct fs_attr *target)
{
    uint8_t value[DIRENT_BYTES];
    uint8_t *at = value;
    put_u64(&at, target->ino);
    put_u8(&at, (uint8_t)((target->mode & S_IFMT) >> TYPE_SHIFT));
    struct member_key member;
    batch_put(&op->batch, op->view, dirent_key(&member, op->fs, directory, name), value,
              sizeof value);
}

void dirent_delete(struct op *op, uint64_t directory, const char *name)
{
    struct member_key member;
    batch_delete(&op->batch, op->view, dirent_key(&member, op->fs, directory, name));
}

void alias_put(struct op *op, uint64_t ino, uint64_t directory, const char *name)
{
    struct member_key member;
    batch_put(&op->batch, op->view, alias_key(&member, ino, directory, name), NULL, 0);
}

bool alias_exists(const struct view *view, uint64_t ino, uint64_t directory, const char *name)
{
    struct member_key member;
    return store_blocks(view, alias_key(&member, ino, directory, name)) != 0;
}

bool inode_has_name(const struct fs *fs, const struct view *view, const struct inode *inode,
                    uint64_t directory, const char *name)
{
    return (inode->attr.parent == directory && inode->name_hash == name_hash(fs, name)) ||
           (!S_ISDIR(inode->attr.mode) && alias_exists(view, inode->attr.ino, directory, name));
}

bool alias_delete(struct op *op, uint64_t ino, uint64_t directory, const char *name)
{
    struct member_key member;
    bool exists = alias_exists(op->view, ino, directory, name);
    if (exists)
        batch_delete(&op->batch, op->view, alias_key(&member, ino, directory, name));
    return exists;
}
