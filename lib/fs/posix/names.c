/* The calls that change names: create, link, remove and rename. */
#include "fs/tree/names.h"
#include "fs/core/op.h"
#include "fs/files.h"
#include "fs/layout/dirent.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/layout/orphan.h"
#include "fs/posix/acl.h"
#include "fs/posix/numbered.h"
#include "fs/reserved.h"
#include "fs/tree/content.h"
#include "fs/tree/path.h"
#include "fs/tree/read_set.h"
#include "fs/types.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

/* Takes one link from the inode and writes it. If none is left, the inode becomes an orphan. */
static void drop_link(struct op *op, struct inode *child, uint64_t *orphan)
{
    child->attr.links = S_ISDIR(child->attr.mode) ? 0 : child->attr.links - 1;
    inode_put(op, child);
    if (child->attr.links == 0) {
        orphan_mark(op, child->attr.ino);
        *orphan = child->attr.ino;
    }
}

static int check_new_name(uint64_t directory, const char *name)
{
    if (directory == FS_ROOT && strcmp(name, FS_CONTROL_NAME) == 0)
        return -EPERM;
    return name_check(name);
}

/* Loads the directory, and checks that `name` is valid and not yet taken in it. */
static int prepare_name(struct op *op, uint64_t ino, const char *name, struct inode *directory)
{
    struct member_key member;
    int result = check_new_name(ino, name);
    if (result == 0)
        result = directory_load(op->view, ino, directory);
    if (result == 0 && store_blocks(op->view, dirent_key(&member, op->fs, ino, name)) != 0)
        return -EEXIST;
    return result;
}

/* Sets up a new inode in memory, and adds its symlink target or its ACLs to the batch. */
static int create(struct op *op, struct inode *directory, const struct fs_new *new, uint64_t ino,
                  struct inode *child)
{
    size_t target_length = S_ISLNK(new->mode) ? strlen(new->target) : 0;
    if (!type_is_valid(new->mode))
        return -EINVAL;
    if (target_length > FS_TARGET_MAX)
        return -ENAMETOOLONG;
    if (S_ISDIR(new->mode) && directory->attr.links >= FS_LINKS_MAX)
        return -EMLINK;
    int result = ino == 0 ? store_new_owner(op->fs->container, &ino) : 0;
    if (result < 0)
        return result;
    if (ino >> FS_INO_BITS != 0)
        return -ENOSPC;

    inode_init(child, ino, new->mode, new->owner, op->now);
    child->attr.device = new->device;
    if (directory->attr.mode & S_ISGID) {
        child->attr.gid = directory->attr.gid;
        child->attr.mode |= S_ISDIR(new->mode) ? S_ISGID : 0;
    }
    struct fs_extent target = {ino, 0, target_length, new->target};
    return target_length > 0 ? content_write(op, child, &target, 1)
                             : acl_inherit(op, directory->attr.ino, child, new->umask);
}

static void link_and_put(struct op *op, struct inode *directory, const char *name,
                         struct inode *child, struct fs_attr *attr)
{
    name_attach(op, directory, name, child, child->attr.links > 1 ? NAME_ALIAS : NAME_PRIMARY);
    inode_put(op, child);
    inode_put(op, directory);
    *attr = inode_attr(child);
}

int create_numbered(struct fs *fs, struct fs_ref directory, const char *name,
                    const struct fs_new *new, uint64_t ino, struct fs_attr *attr)
{
    struct op op;
    struct inode parent;
    struct inode child;
    int result = op_begin_write(&op, fs, directory.view);
    if (result == 0)
        result = prepare_name(&op, directory.ino, name, &parent);
    if (result == 0 && ino != 0 && is_orphan(op.view, ino)) {
        inode_delete(&op, ino);
        result = store_apply(fs->store, &op.batch, CLAIM_ADJUST);
    }
    if (result == 0)
        result = create(&op, &parent, new, ino, &child);
    if (result == 0)
        link_and_put(&op, &parent, name, &child, attr);
    return op_end_write(&op, result, CLAIM_GROW);
}

int fs_create(struct fs *fs, struct fs_ref directory, const char *name, const struct fs_new *new,
              struct fs_attr *attr)
{
    return create_numbered(fs, directory, name, new, 0, attr);
}

int fs_create_unnamed(struct fs *fs, struct fs_ref directory, const struct fs_new *new,
                      struct fs_attr *attr)
{
    struct op op;
    struct inode parent;
    struct inode child;
    int result = op_begin_write(&op, fs, directory.view);
    if (result == 0)
        result = directory_load(op.view, directory.ino, &parent);
    if (result == 0)
        result = S_ISREG(new->mode) ? create(&op, &parent, new, 0, &child) : -EINVAL;
    if (result == 0) {
        child.attr.parent = directory.ino;
        drop_link(&op, &child, &(uint64_t){0});
        *attr = inode_attr(&child);
    }
    return op_end_write(&op, result, CLAIM_GROW);
}

static int add_link(struct op *op, struct inode *child, bool takes_orphan)
{
    if (S_ISDIR(child->attr.mode))
        return -EPERM;
    if (child->attr.links == 0 && !takes_orphan)
        return -ENOENT;
    if (child->attr.links == 0)
        orphan_unmark(op, child->attr.ino);
    return child->attr.links++ < FS_LINKS_MAX ? 0 : -EMLINK;
}

static int link_inode(struct fs *fs, struct fs_ref directory, const char *name, uint64_t ino,
                      bool takes_orphan, struct fs_attr *attr)
{
    struct op op;
    struct inode parent;
    struct inode child;
    int result = op_begin_write(&op, fs, directory.view);
    if (result == 0)
        result = prepare_name(&op, directory.ino, name, &parent);
    if (result == 0)
        result = inode_load(op.view, ino, &child);
    if (result == 0)
        result = add_link(&op, &child, takes_orphan);
    if (result == 0)
        link_and_put(&op, &parent, name, &child, attr);
    return op_end_write(&op, result, CLAIM_GROW);
}

int fs_link(struct fs *fs, struct fs_ref directory, const char *name, uint64_t ino,
            struct fs_attr *attr)
{
    return link_inode(fs, directory, name, ino, false, attr);
}

int fs_link_unnamed(struct fs *fs, struct fs_ref directory, const char *name, uint64_t ino,
                    struct fs_attr *attr)
{
    return link_inode(fs, directory, name, ino, true, attr);
}

/* Checks that the inode may be removed by rmdir or replaced by a directory if `as_directory` is
 * set, and that it may be unlinked or replaced by a file if not. */
static int check_removable(const struct op *op, const struct inode *child, bool as_directory)
{
    if (!S_ISDIR(child->attr.mode))
        return as_directory ? -ENOTDIR : 0;
    read_set_add_listing(op, child->attr.ino, MEMBER_DIRENT);
    return !as_directory ? -EISDIR : child->attr.size > 0 ? -ENOTEMPTY : 0;
}

int fs_remove(struct fs *fs, struct fs_ref directory, const char *name, bool is_directory,
              uint64_t *orphan)
{
    struct op op;
    struct inode parent;
    struct inode child;
    *orphan = 0;
    int result = op_begin_write(&op, fs, directory.view);
    if (result == 0)
        result = directory_load(op.view, directory.ino, &parent);
    if (result == 0)
        result = child_load(&op, directory.ino, name, &child);
    if (result == 0)
        result = check_removable(&op, &child, is_directory);
    if (result == 0) {
        dirent_delete(&op, directory.ino, name);
        name_detach(&op, &parent, name, &child);
        inode_put(&op, &parent);
        drop_link(&op, &child, orphan);
    }
    return op_end_write(&op, result, CLAIM_DELETE);
}

/* Fails with -EINVAL if `directory` is `moved` itself or lies below it. */
static int check_outside(const struct view *view, uint64_t directory, const struct inode *moved)
{
    struct cycle_detector cycle = {0};
    while (S_ISDIR(moved->attr.mode) && directory != FS_ROOT) {
        if (directory == moved->attr.ino)
            return -EINVAL;
        struct inode inode;
        int result =
            cycle_detected(&cycle, directory) ? -EBADMSG : inode_load(view, directory, &inode);
        if (result < 0)
            return result;
        directory = inode.attr.parent;
    }
    return 0;
}

/* The source or the target of a rename. */
struct side {
    struct inode *directory; /* both sides share one struct if they are in one directory */
    const char *name;
    struct inode child;
    bool exists;
};

static int check_rename(const struct op *op, const struct side *from, const struct side *to,
                        unsigned flags)
{
    if (to->exists && (flags & RENAME_NOREPLACE))
        return -EEXIST;
    if (!to->exists && (flags & RENAME_EXCHANGE))
        return -ENOENT;
    int result = 0;
    if (from->directory != to->directory) {
        result = check_outside(op->view, to->directory->attr.ino, &from->child);
        if (result == 0 && (flags & RENAME_EXCHANGE))
            result = check_outside(op->view, from->directory->attr.ino, &to->child);
    }
    if (result == 0 && to->exists && !(flags & RENAME_EXCHANGE) &&
        to->child.attr.ino != from->child.attr.ino)
        result = check_removable(op, &to->child, S_ISDIR(from->child.attr.mode));
    return result;
}

/* Puts a whiteout under the name that the source has just left. */
static int leave_whiteout(struct op *op, const struct side *from, struct fs_owner owner)
{
    struct inode whiteout;
    int result = create(op, from->directory, &(struct fs_new){.mode = S_IFCHR, .owner = owner}, 0,
                        &whiteout);
    if (result == 0) {
        name_attach(op, from->directory, from->name, &whiteout, NAME_PRIMARY);
        inode_put(op, &whiteout);
    }
    return result;
}

/* `whiteout` is the owner of the whiteout to leave, or NULL for none. */
static int move(struct op *op, struct side *from, struct side *to, unsigned flags,
                const struct fs_owner *whiteout, uint64_t *orphan)
{
    int result = child_load(op, from->directory->attr.ino, from->name, &from->child);
    if (result < 0)
        return result;
    result = child_load(op, to->directory->attr.ino, to->name, &to->child);
    to->exists = result == 0;
    if (result == 0 || result == -ENOENT)
        result = check_rename(op, from, to, flags);
    if (result < 0 || (to->exists && to->child.attr.ino == from->child.attr.ino))
        return result;

    /* A name keeps its kind when it moves, so a rename never increases the number of aliases. */
    enum name_kind from_kind = name_detach(op, from->directory, from->name, &from->child);
    enum name_kind to_kind =
        to->exists ? name_detach(op, to->directory, to->name, &to->child) : NAME_PRIMARY;
    if (flags & RENAME_EXCHANGE) {
        name_attach(op, from->directory, from->name, &to->child, to_kind);
        inode_put(op, &to->child);
    } else {
        if (whiteout)
            result = leave_whiteout(op, from, *whiteout);
        else
            dirent_delete(op, from->directory->attr.ino, from->name);
        if (to->exists)
            drop_link(op, &to->child, orphan);
    }
    name_attach(op, to->directory, to->name, &from->child, from_kind);
    inode_put(op, &from->child);
    inode_put(op, from->directory);
    if (to->directory != from->directory)
        inode_put(op, to->directory);
    return result;
}

int fs_rename(struct fs *fs, struct fs_ref from, const char *from_name, uint64_t to_directory,
              const char *to_name, unsigned flags, uint64_t *orphan)
{
    return fs_rename_with_whiteout(fs, from, from_name, to_directory, to_name, flags, NULL, orphan);
}

int fs_rename_with_whiteout(struct fs *fs, struct fs_ref from, const char *from_name,
                            uint64_t to_directory, const char *to_name, unsigned flags,
                            const struct fs_owner *whiteout, uint64_t *orphan)
{
    struct op op;
    struct inode directories[2];
    struct side source = {.directory = &directories[0], .name = from_name};
    struct side target = {.directory = &directories[to_directory != from.ino], .name = to_name};
    *orphan = 0;
    int result = op_begin_write(&op, fs, from.view);
    if (result == 0 && flags != 0 && flags != RENAME_NOREPLACE &&
        (flags != RENAME_EXCHANGE || whiteout))
        result = -EINVAL;
    if (result == 0)
        result = check_new_name(to_directory, to_name);
    if (result == 0)
        result = directory_load(op.view, from.ino, source.directory);
    if (result == 0 && to_directory != from.ino)
        result = directory_load(op.view, to_directory, target.directory);
    if (result == 0)
        result = move(&op, &source, &target, flags, whiteout, orphan);
    return op_end_write(&op, result, whiteout ? CLAIM_GROW : CLAIM_ADJUST);
}
