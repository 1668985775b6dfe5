/* The edits of a build that change names, and the directories that they are in. */
#include "fs/delta/builder.h"
#include "fs/delta/place.h"
#include "fs/layout/dirent.h"
#include "fs/layout/key.h"
#include "fs/layout/orphan.h"
#include "fs/reserved.h"
#include "fs/tree/names.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

int build_refuse(struct fs_build *build, const char *rule)
{
    return error_set(build->error, -EPROTO, "%s", rule);
}

int build_flush(struct fs_build *build, int result)
{
    if (result == 0)
        return store_apply(build->fs->store, &build->op.batch, CLAIM_GROW);
    batch_free(&build->op.batch);
    return result;
}

static uint64_t handle_count(const struct fs_build *build)
{
    return build->directories.length / sizeof(struct build_directory);
}

struct build_directory *build_directory(const struct fs_build *build, uint64_t handle)
{
    struct build_directory *all = build->directories.data;
    return handle < handle_count(build) ? &all[handle] : NULL;
}

int build_add_old_directory(struct fs_build *build, const struct inode *inode, uint64_t parent)
{
    struct build_directory directory = {.ino = inode->attr.ino,
                                        .parent = parent,
                                        .name_hash = inode->name_hash,
                                        .entries = inode->attr.size,
                                        .subdirectories = inode->attr.links - 2};
    int result = set_add(&build->known, directory.ino);
    if (result <= 0)
        return result < 0 ? result : build_refuse(build, "a directory gets two handles");
    return buffer_append(&build->directories, &directory, sizeof directory);
}

/* Returns the directory of an edit that has a name in it, or NULL after a refusal. */
static struct build_directory *directory_of(struct fs_build *build, const struct fs_edit *edit)
{
    struct build_directory *directory = build_directory(build, edit->directory);
    if (directory && name_check(edit->name) == 0 &&
        (edit->directory != 0 || strcmp(edit->name, FS_CONTROL_NAME) != 0))
        return directory;
    build_refuse(build, directory ? "a name is not allowed" : "a directory is unknown");
    return NULL;
}

int build_load_old(struct fs_build *build, const struct fs_edit *edit, struct inode *inode)
{
    const struct build_directory *directory = directory_of(build, edit);
    if (!directory)
        return -EPROTO;
    int result = child_load(&build->base, directory->ino, edit->name, inode);
    if (result == -ENOENT || result == -EBADMSG)
        error_format(build->error, "the stream changes %s, which is %s here",
                     place_text(&build->base, &build->op, directory->ino, edit->name).text,
                     result == -ENOENT ? "missing" : "damaged");
    return result;
}

static int find(struct fs_build *build, const struct fs_edit *edit)
{
    struct inode inode;
    int result = build_load_old(build, edit, &inode);
    if (result != 0)
        return result;
    return S_ISDIR(inode.attr.mode) ? build_add_old_directory(build, &inode, edit->directory)
                                    : build_refuse(build, "a file is taken for a directory");
}

/* Adds the directory entry, and counts it. */
static int add_entry(struct fs_build *build, const struct fs_edit *edit,
                     const struct fs_attr *target)
{
    struct build_directory *directory = directory_of(build, edit);
    struct member_key member;
    if (!directory)
        return -EPROTO;
    if (store_blocks(build->op.view, dirent_key(&member, build->fs, directory->ino, edit->name)))
        return build_refuse(build, "a name is given twice");
    dirent_put(&build->op, directory->ino, edit->name, target);
    directory->entries++;
    directory->subdirectories += S_ISDIR(target->mode);
    directory->is_stale = true;
    return 0;
}

static int make(struct fs_build *build, const struct fs_edit *edit)
{
    struct build_directory made = {
        .parent = edit->directory, .name_hash = name_hash(build->fs, edit->name), .is_new = true};
    int result = store_new_owner(build->fs->container, &made.ino);
    if (result == 0)
        result = add_entry(build, edit, &(struct fs_attr){.ino = made.ino, .mode = S_IFDIR});
    return result < 0 ? result : buffer_append(&build->directories, &made, sizeof made);
}

static int unlink_file(struct fs_build *build, uint64_t ino, uint64_t directory, const char *name)
{
    struct inode inode;
    int result = inode_load(build->op.view, ino, &inode);
    if (result < 0)
        return result;
    alias_delete(&build->op, ino, directory, name);
    inode.attr.links--;
    inode_put(&build->op, &inode);
    return inode.attr.links == 0 ? buffer_append(&build->unlinked, &ino, sizeof ino) : 0;
}

/* No name has been added yet, so one that the transaction still has leads where the base's does. */
static int remove_name(struct fs_build *build, const struct fs_edit *edit)
{
    struct inode old;
    struct member_key member;
    int result = build->has_added ? build_refuse(build, "a removal comes too late")
                                  : build_load_old(build, edit, &old);
    if (result != 0)
        return result;
    struct build_directory *directory = build_directory(build, edit->directory);
    struct build_directory *child = build_directory(build, edit->child);
    if (!store_blocks(build->op.view, dirent_key(&member, build->fs, directory->ino, edit->name)))
        return build_refuse(build, "a name is removed twice");
    if (S_ISDIR(old.attr.mode) ? !child || child->ino != old.attr.ino : edit->child != 0)
        return build_refuse(build, "a removal has the wrong handle");
    dirent_delete(&build->op, directory->ino, edit->name);
    directory->entries--;
    directory->is_stale = true;
    if (!S_ISDIR(old.attr.mode))
        return unlink_file(build, old.attr.ino, directory->ino, edit->name);
    directory->subdirectories--;
    child->parent = NO_PARENT;
    return 0;
}

static int link_selected(struct fs_build *build, const struct fs_edit *edit)
{
    struct inode *inode = &build->inode;
    struct build_directory *self =
        S_ISDIR(inode->attr.mode) ? build_directory(build, build->handle) : NULL;
    if (inode->attr.mode == 0)
        return build_refuse(build, "no inode is selected");
    if (self ? self->parent != NO_PARENT : inode->attr.links >= FS_LINKS_MAX)
        return build_refuse(build, "an inode gets too many names");
    int result = add_entry(build, edit, &inode->attr);
    if (result < 0)
        return result;
    uint64_t directory = build_directory(build, edit->directory)->ino;
    if (self) {
        self->parent = edit->directory;
        self->name_hash = name_hash(build->fs, edit->name);
    } else if (inode->attr.links++ > 0) {
        alias_put(&build->op, inode->attr.ino, directory, edit->name);
    } else {
        inode->attr.parent = directory;
        inode->name_hash = name_hash(build->fs, edit->name);
    }
    return 0;
}

int build_edit_name(struct fs_build *build, const struct fs_edit *edit)
{
    return edit->kind == EDIT_FIND     ? find(build, edit)
           : edit->kind == EDIT_MAKE   ? make(build, edit)
           : edit->kind == EDIT_REMOVE ? remove_name(build, edit)
                                       : link_selected(build, edit);
}

void build_fill_directory(const struct fs_build *build, struct build_directory *directory,
                          struct inode *inode)
{
    if (directory->parent != NO_PARENT)
        inode->attr.parent = build_directory(build, directory->parent)->ino;
    inode->name_hash = directory->name_hash;
    inode->attr.size = directory->entries;
    inode->attr.links = 2 + directory->subdirectories;
    directory->is_stale = false;
}

/* Marks the directories on the way up, so that no way is gone twice. A way that is longer than
 * there are handles is a cycle. */
static bool reaches_root(const struct fs_build *build, struct build_directory *directory)
{
    const struct build_directory *above = directory;
    for (uint64_t steps = 0; above && !above->reaches_root; steps++)
        above = steps < handle_count(build) ? build_directory(build, above->parent) : NULL;
    for (; above && !directory->reaches_root; directory = build_directory(build, directory->parent))
        directory->reaches_root = true;
    return above != NULL;
}

static int finish_directory(struct fs_build *build, struct build_directory *directory)
{
    if (directory->parent == NO_PARENT && directory->entries == 0) {
        inode_delete(&build->op, directory->ino);
        return 0;
    }
    if (!reaches_root(build, directory))
        return build_refuse(build, "a directory is cut off from the top");
    if (directory->is_new && !directory->was_selected)
        return build_refuse(build, "a directory has no attributes");
    struct inode inode;
    int result = directory->is_stale ? inode_load(build->op.view, directory->ino, &inode) : 0;
    if (result == 0 && directory->is_stale) {
        build_fill_directory(build, directory, &inode);
        inode_put(&build->op, &inode);
    }
    return result;
}

int build_finish_directories(struct fs_build *build)
{
    build_directory(build, 0)->reaches_root = true;
    int result = 0;
    for (uint64_t handle = 0; handle < handle_count(build) && result == 0; handle++)
        result = build_flush(build, finish_directory(build, build_directory(build, handle)));
    return result;
}
