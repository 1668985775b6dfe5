#include "fs/restore/edit.h"
#include "base/arith.h"
#include "base/timespec.h"
#include "fs/layout/dirent.h"
#include "fs/layout/key.h"
#include "fs/layout/orphan.h"
#include "fs/merge/changes.h"
#include "fs/times/renewal.h"
#include "fs/tree/compare.h"
#include "fs/tree/names.h"
#include "fs/tree/salvage.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

struct edited {
    uint64_t ino;
    struct inode inode;
    bool is_overwritten;
    struct timespec source_mtime; /* if it is overwritten */
};

static int compare_numbers(const void *a, const void *b)
{
    return compare_u64(*(const uint64_t *)a, *(const uint64_t *)b);
}

static struct edited *find(const struct edit *edit, uint64_t ino)
{
    struct edited **found = tfind(&ino, &edit->by_ino, compare_numbers);
    return found ? *found : NULL;
}

bool edit_has(const struct edit *edit, uint64_t ino)
{
    return find(edit, ino) != NULL;
}

static int add(struct edit *edit, const struct inode *inode, struct edited **added)
{
    struct edited *edited = malloc(sizeof *edited);
    if (edited)
        *edited = (struct edited){.ino = inode->attr.ino, .inode = *inode};
    if (!edited || !tsearch(edited, &edit->by_ino, compare_numbers)) {
        free(edited);
        return -ENOMEM;
    }
    *added = edited;
    return buffer_append(&edit->inodes, &edited, sizeof(void *));
}

static int load(struct edit *edit, uint64_t ino, struct edited **loaded)
{
    struct inode inode;
    if ((*loaded = find(edit, ino)))
        return 0;
    int result = inode_load(edit->op->view, ino, &inode);
    return result != 0 ? result : add(edit, &inode, loaded);
}

static int list_change(const struct edit *edit, const struct store_key *key)
{
    return edit->changes ? changes_add(edit->changes, key) : 0;
}

static void note_replacement(struct edit *edit, uint64_t ino)
{
    struct store_key key = inode_key(ino);
    edit->replaces_work |= store_own_blocks(edit->op->view, &key) != 0;
}

/* --- Content and attributes --- */

struct member_copy {
    struct edit *edit;
    uint64_t from, to;
};

static int copy_xattr(struct edit *edit, const struct store_key *from, const struct store_key *to)
{
    struct buffer value = {0};
    int result = values_differ(edit->source->view, from, edit->op->view, to);
    if (result == 0)
        return 0;
    result = store_get_all(edit->source->view, from, &value);
    if (result == 0)
        batch_put(&edit->op->batch, edit->op->view, to, value.data, (uint32_t)value.length);
    buffer_free(&value);
    return result;
}

static int copy_member(void *context, const struct store_key *from)
{
    const struct member_copy *copy = context;
    struct op *op = copy->edit->op;
    const struct view *source = copy->edit->source->view;
    struct store_key to = {copy->to, from->name, from->name_length};
    if (copy->from == copy->to && store_is_same(source, op->view, from))
        return 0;
    if (key_is(from, MEMBER_XATTR))
        return copy_xattr(copy->edit, from, &to);
    uint32_t wanted = store_blocks(source, from);
    uint32_t unwanted = store_blocks(op->view, &to) & ~wanted;
    if (unwanted != 0)
        batch_delete_blocks(&op->batch, op->view, &to, unwanted);
    batch_copy(&op->batch, op->view, &to, wanted, source, copy->from);
    copy->edit->grows = true;
    return op->batch.error;
}

static int delete_if_unwanted(void *context, const struct store_key *to)
{
    const struct member_copy *copy = context;
    struct store_key from = {copy->from, to->name, to->name_length};
    return store_blocks(copy->edit->source->view, &from) == 0 ? member_delete(copy->edit->op, to)
                                                              : 0;
}

static int copy_members(struct edit *edit, uint64_t from, uint64_t to, enum member_kind kind)
{
    struct member_copy copy = {edit, from, to};
    if (edit->is_dry_run)
        return 0;
    int result = scan_members(edit->source->view, from, kind, 0, copy_member, &copy);
    return result != 0 ? result
                       : scan_members(edit->op->view, to, kind, 0, delete_if_unwanted, &copy);
}

static int overwrite(struct edit *edit, const struct inode *from, struct edited *to)
{
    struct fs_attr *attr = &to->inode.attr;
    attr->mode = from->attr.mode;
    attr->uid = from->attr.uid;
    attr->gid = from->attr.gid;
    attr->device = from->attr.device;
    attr->accessed = from->attr.accessed;
    attr->changed = edit->op->now;
    to->is_overwritten = true;
    to->source_mtime = from->attr.modified;
    int result = copy_members(edit, from->attr.ino, to->ino, MEMBER_XATTR);
    if (result < 0 || S_ISDIR(attr->mode))
        return result;
    attr->size = from->attr.size;
    attr->blocks = from->attr.blocks;
    to->inode.inline_length = from->inline_length;
    memcpy(to->inode.inline_bytes, from->inline_bytes, from->inline_length);
    result = check_holes(edit->source, from->attr.ino);
    return result < 0 ? result : copy_members(edit, from->attr.ino, to->ino, MEMBER_CHUNK);
}

int edit_overwrite(struct edit *edit, const struct inode *from, uint64_t ino)
{
    struct edited *to;
    int result = load(edit, ino, &to);
    note_replacement(edit, ino);
    return result != 0 ? result : overwrite(edit, from, to);
}

int edit_keep_mtime(struct edit *edit, uint64_t from, uint64_t ino)
{
    struct inode source;
    struct inode present;
    struct edited *to;
    int result = inode_load(edit->source->view, from, &source);
    if (result == 0)
        result = inode_load(edit->op->view, ino, &present);
    if (result != 0 || (!find(edit, ino) && same_time(source.attr.modified, present.attr.modified)))
        return result;
    if ((result = load(edit, ino, &to)) != 0)
        return result;
    to->inode.attr.modified = source.attr.modified;
    to->inode.attr.changed = edit->op->now;
    return 0;
}

/* A transaction keeps each inode of its base that it deletes, as an orphan. Any other inode that it
 * lacks may be in use in the live tree, so that number must not be taken. */
static bool can_come_back(const struct edit *edit, uint64_t ino)
{
    const struct edited *edited = find(edit, ino);
    struct inode in_base;
    return (edited ? edited->inode.attr.links == 0 : is_orphan(edit->op->view, ino)) &&
           inode_load(store_base(edit->op->view), ino, &in_base) == 0 && in_base.attr.links > 0;
}

/* A dry run cannot give out numbers, so it uses ones that no inode has. */
static int add_new(struct edit *edit, uint32_t mode, struct edited **added)
{
    struct inode inode;
    uint64_t ino = (UINT64_C(1) << FS_INO_BITS) + edit->inodes.length;
    int result = edit->is_dry_run ? 0 : store_new_owner(edit->op->fs->container, &ino);
    if (result != 0 || (!edit->is_dry_run && ino >> FS_INO_BITS != 0))
        return result != 0 ? result : -ENOSPC;
    inode_init(&inode, ino, mode, (struct fs_owner){0}, edit->op->now);
    inode.attr.links = 0;
    edit->grows = true;
    return add(edit, &inode, added);
}

int edit_create(struct edit *edit, const struct inode *from, uint64_t *ino)
{
    struct edited *to;
    int result = can_come_back(edit, from->attr.ino) ? load(edit, from->attr.ino, &to)
                                                     : add_new(edit, from->attr.mode, &to);
    if (result != 0)
        return result;
    *ino = to->ino;
    return overwrite(edit, from, to);
}

/* --- Names --- */

int edit_link(struct edit *edit, uint64_t directory, const char *name, uint64_t ino)
{
    struct edited *parent;
    struct edited *child;
    struct member_key member;
    int result = load(edit, directory, &parent);
    if (result == 0)
        result = load(edit, ino, &child);
    if (result != 0)
        return result;
    struct fs_attr *attr = &child->inode.attr;
    if ((S_ISDIR(attr->mode) ? parent->inode.attr.links : attr->links) >= FS_LINKS_MAX)
        return -EMLINK;
    name_attach(edit->op, &parent->inode, name, &child->inode,
                attr->links > 0 ? NAME_ALIAS : NAME_PRIMARY);
    attr->links = S_ISDIR(attr->mode) ? 2 : attr->links + 1;
    return list_change(edit, dirent_key(&member, edit->op->fs, directory, name));
}

int edit_unlink(struct edit *edit, uint64_t directory, const char *name, uint64_t ino)
{
    struct edited *parent;
    struct edited *child;
    struct member_key member;
    int result = load(edit, directory, &parent);
    if (result == 0)
        result = load(edit, ino, &child);
    if (result != 0)
        return result;
    struct fs_attr *attr = &child->inode.attr;
    dirent_delete(edit->op, directory, name);
    name_detach(edit->op, &parent->inode, name, &child->inode);
    attr->links = S_ISDIR(attr->mode) ? 0 : attr->links - 1;
    note_replacement(edit, ino);
    return list_change(edit, dirent_key(&member, edit->op->fs, directory, name));
}

/* --- Writing the inodes --- */

/* Gives the overwritten inodes their mtimes: the source's, or the present in the source's order. */
static int set_mtimes(struct edit *edit)
{
    struct edited **all = edit->inodes.data;
    struct buffer list = {0};
    int result = 0;
    for (size_t i = 0; i < edit->inodes.length / sizeof(void *) && result == 0; i++) {
        if (!all[i]->is_overwritten)
            continue;
        all[i]->inode.attr.modified = all[i]->source_mtime;
        result = edit->keeps_times ? 0 : mtimes_add(&list, &all[i]->inode.attr);
    }
    int64_t modified_ns = mtimes_plan(&list, ns_of(edit->op->now));
    const struct dated_file *dated = list.data;
    for (size_t i = list.length / sizeof *dated; i-- > 0;) {
        find(edit, dated[i].ino)->inode.attr.modified = time_of(modified_ns);
        modified_ns -= i > 0 && dated[i].order != dated[i - 1].order;
    }
    buffer_free(&list);
    return result;
}

static int write_inode(struct edit *edit, const struct inode *inode)
{
    struct op *op = edit->op;
    struct store_key key = inode_key(inode->attr.ino);
    struct fs_file_size size = {inode->attr.ino, inode->attr.size};
    struct member_key mark;
    numbered_key(&mark, ORPHAN_MARK_OWNER, MEMBER_ORPHAN, inode->attr.ino);
    inode_put(op, inode);
    if (inode->attr.links == 0)
        orphan_mark(op, inode->attr.ino);
    else if (is_orphan(op->view, inode->attr.ino))
        batch_delete(&op->batch, op->view, &mark.key);
    int result = list_change(edit, &key);
    if (result == 0 && inode->attr.links == 0)
        result = list_change(edit, &mark.key);
    return result == 0 && edit->changes ? buffer_append(&edit->changes->sizes, &size, sizeof size)
                                        : result;
}

int edit_finish(struct edit *edit, int result)
{
    struct edited **all = edit->inodes.data;
    if (result == 0)
        result = set_mtimes(edit);
    for (size_t i = 0; i < edit->inodes.length / sizeof(void *) && result == 0; i++)
        result = write_inode(edit, &all[i]->inode);
    if (edit->changes)
        buffer_sort(&edit->changes->sizes, sizeof(struct fs_file_size));
    tdestroy(edit->by_ino, free);
    buffer_free(&edit->inodes);
    return result < 0 ? result : edit->op->batch.error;
}
