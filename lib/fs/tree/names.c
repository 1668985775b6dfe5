/* Following a name to its inode, and attaching and detaching names. */
#include "fs/tree/names.h"
#include "fs/core/op.h"
#include "fs/layout/dirent.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/tree/read_set.h"
#include "fs/tree/salvage.h"

#include <errno.h>
#include <sys/stat.h>

/* A directory may be reached only from the parent that its inode names. That makes even a crafted
 * image a tree, with no cycles. Synthetic directories are exempt, since their parent is unknown. */
int dirent_load_target(const struct op *op, uint64_t directory,
                       const struct directory_entry *dirent, struct inode *child)
{
    int result = inode_load_for_stat(op, dirent->ino, child);
    if (result < 0)
        return result == -ESTALE ? -EBADMSG : result;
    if (child->attr.is_synthetic)
        return S_ISDIR(child->attr.mode) && dirent->type == S_IFDIR ? 0 : -EBADMSG;
    bool agrees = (child->attr.mode & S_IFMT) == dirent->type && child->attr.links > 0 &&
                  (dirent->type != S_IFDIR || child->attr.parent == directory);
    return agrees ? 0 : -EBADMSG;
}

int child_load(const struct op *op, uint64_t directory, const char *name, struct inode *child)
{
    struct member_key member;
    struct directory_entry dirent = {0};
    int result = name_check(name);
    if (result < 0)
        return result;
    const struct store_key *key = dirent_key(&member, op->fs, directory, name);
    if (!op->is_peek)
        store_record_read(op->view, key);
    result = dirent_load(op->view, key, &dirent);
    if (result < 0)
        return result;
    if (!op->is_peek)
        read_set_add_inode(op, dirent.ino);
    return dirent_load_target(op, directory, &dirent, child);
}

static void touch(const struct op *op, struct inode *directory)
{
    directory->attr.modified = op->now;
    directory->attr.changed = op->now;
}

void name_attach(struct op *op, struct inode *directory, const char *name, struct inode *child,
                 enum name_kind kind)
{
    dirent_put(op, directory->attr.ino, name, &child->attr);
    directory->attr.size++;
    directory->attr.links += S_ISDIR(child->attr.mode);
    touch(op, directory);
    child->attr.changed = op->now;
    if (!S_ISDIR(child->attr.mode) && kind == NAME_ALIAS) {
        alias_put(op, child->attr.ino, directory->attr.ino, name);
    } else {
        child->attr.parent = directory->attr.ino;
        child->name_hash = name_hash(op->fs, name);
    }
}

enum name_kind name_detach(struct op *op, struct inode *directory, const char *name,
                           struct inode *child)
{
    directory->attr.size -= directory->attr.size > 0;
    directory->attr.links -= S_ISDIR(child->attr.mode) && directory->attr.links > 2;
    touch(op, directory);
    child->attr.changed = op->now;
    return alias_delete(op, child->attr.ino, directory->attr.ino, name) ? NAME_ALIAS : NAME_PRIMARY;
}
