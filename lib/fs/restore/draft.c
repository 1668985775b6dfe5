#include "fs/restore/draft.h"
#include "base/arith.h"
#include "fs/core/timespec.h"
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

struct drafted {
    uint64_t ino;
    struct inode inode;
    bool is_overwritten;
    struct timespec source_mtime; /* if it is overwritten */
};

static int compare_numbers(const void *a, const void *b)
{
    return compare_u64(*(const uint64_t *)a, *(const uint64_t *)b);
}

static struct drafted *find(const struct draft *draft, uint64_t ino)
{
    struct drafted **found = tfind(&ino, &draft->by_ino, compare_numbers);
    return found ? *found : NULL;
}

bool draft_has(const struct draft *draft, uint64_t ino)
{
    return find(draft, ino) != NULL;
}

static int add(struct draft *draft, const struct inode *inode, struct drafted **added)
{
    struct drafted *drafted = malloc(sizeof *drafted);
    if (drafted)
        *drafted = (struct drafted){.ino = inode->attr.ino, .inode = *inode};
    if (!drafted || !tsearch(drafted, &draft->by_ino, compare_numbers)) {
        free(drafted);
        return -ENOMEM;
    }
    *added = drafted;
    return buffer_append(&draft->inodes, &drafted, sizeof(void *));
}

static int load(struct draft *draft, uint64_t ino, struct drafted **loaded)
{
    struct inode inode;
    if ((*loaded = find(draft, ino)))
        return 0;
    int result = inode_load(draft->op->view, ino, &inode);
    return result != 0 ? result : add(draft, &inode, loaded);
}

static int list_change(const struct draft *draft, const struct store_key *key)
{
    return draft->changes ? changes_add(draft->changes, key) : 0;
}

static void note_replacement(struct draft *draft, uint64_t ino)
{
    struct store_key key = inode_key(ino);
    draft->replaces_work |= store_own_blocks(draft->op->view, &key) != 0;
}

/* --- Content and attributes --- */

struct member_copy {
    struct draft *draft;
    uint64_t from, to;
};

static int copy_xattr(struct draft *draft, const struct store_key *from, const struct store_key *to)
{
    struct buffer value = {0};
    int result = values_differ(draft->source->view, from, draft->op->view, to);
    if (result == 0)
        return 0;
    result = store_get_all(draft->source->view, from, &value);
    if (result == 0)
        batch_put(&draft->op->batch, draft->op->view, to, value.data, (uint32_t)value.length);
    buffer_free(&value);
    return result;
}

static int copy_member(void *context, const struct store_key *from)
{
    const struct member_copy *copy = context;
    struct op *op = copy->draft->op;
    const struct view *source = copy->draft->source->view;
    struct store_key to = {copy->to, from->name, from->name_length};
    if (copy->from == copy->to && store_is_same(source, op->view, from))
        return 0;
    if (key_is(from, MEMBER_XATTR))
        return copy_xattr(copy->draft, from, &to);
    uint32_t wanted = store_blocks(source, from);
    uint32_t unwanted = store_blocks(op->view, &to) & ~wanted;
    if (unwanted != 0)
        batch_delete_blocks(&op->batch, op->view, &to, unwanted);
    batch_copy(&op->batch, op->view, &to, wanted, source, copy->from);
    copy->draft->grows = true;
    return op->batch.error;
}

static int delete_if_unwanted(void *context, const struct store_key *to)
{
    const struct member_copy *copy = context;
    struct store_key from = {copy->from, to->name, to->name_length};
    return store_blocks(copy->draft->source->view, &from) == 0 ? member_delete(copy->draft->op, to)
                                                               : 0;
}

static int copy_members(struct draft *draft, uint64_t from, uint64_t to, enum member_kind kind)
{
    struct member_copy copy = {draft, from, to};
    if (draft->is_dry_run)
        return 0;
    int result = scan_members(draft->source->view, from, kind, 0, copy_member, &copy);
    return result != 0 ? result
                       : scan_members(draft->op->view, to, kind, 0, delete_if_unwanted, &copy);
}

static int overwrite(struct draft *draft, const struct inode *from, struct drafted *to)
{
    struct fs_attr *attr = &to->inode.attr;
    attr->mode = from->attr.mode;
    attr->uid = from->attr.uid;
    attr->gid = from->attr.gid;
    attr->device = from->attr.device;
    attr->accessed = from->attr.accessed;
    attr->changed = draft->op->now;
    to->is_overwritten = true;
    to->source_mtime = from->attr.modified;
    int result = copy_members(draft, from->attr.ino, to->ino, MEMBER_XATTR);
    if (result < 0 || S_ISDIR(attr->mode))
        return result;
    attr->size = from->attr.size;
    attr->blocks = from->attr.blocks;
    to->inode.inline_length = from->inline_length;
    memcpy(to->inode.inline_bytes, from->inline_bytes, from->inline_length);
    result = check_holes(draft->source, from->attr.ino);
    return result < 0 ? result : copy_members(draft, from->attr.ino, to->ino, MEMBER_CHUNK);
}

int draft_overwrite(struct draft *draft, const struct inode *from, uint64_t ino)
{
    struct drafted *to;
    int result = load(draft, ino, &to);
    note_replacement(draft, ino);
    return result != 0 ? result : overwrite(draft, from, to);
}

/* A transaction keeps each inode of its base that it deletes, as an orphan. Any other inode that it
 * lacks may be in use in the live tree, so that number must not be taken. */
static bool can_come_back(const struct draft *draft, uint64_t ino)
{
    const struct drafted *drafted = find(draft, ino);
    struct inode in_base;
    return (drafted ? drafted->inode.attr.links == 0 : is_orphan(draft->op->view, ino)) &&
           inode_load(store_base(draft->op->view), ino, &in_base) == 0 && in_base.attr.links > 0;
}

/* A dry run cannot give out numbers, so it uses ones that no inode has. */
static int add_new(struct draft *draft, uint32_t mode, struct drafted **added)
{
    struct inode inode;
    uint64_t ino = (UINT64_C(1) << FS_INO_BITS) + draft->inodes.length;
    int result = draft->is_dry_run ? 0 : store_new_owner(draft->op->fs->container, &ino);
    if (result != 0 || (!draft->is_dry_run && ino >> FS_INO_BITS != 0))
        return result != 0 ? result : -ENOSPC;
    inode_init(&inode, ino, mode, (struct fs_owner){0}, draft->op->now);
    inode.attr.links = 0;
    draft->grows = true;
    return add(draft, &inode, added);
}

int draft_create(struct draft *draft, const struct inode *from, uint64_t *ino)
{
    struct drafted *to;
    int result = can_come_back(draft, from->attr.ino) ? load(draft, from->attr.ino, &to)
                                                      : add_new(draft, from->attr.mode, &to);
    if (result != 0)
        return result;
    *ino = to->ino;
    return overwrite(draft, from, to);
}

/* --- Names --- */

int draft_link(struct draft *draft, uint64_t directory, const char *name, uint64_t ino)
{
    struct drafted *parent;
    struct drafted *child;
    struct member_key member;
    int result = load(draft, directory, &parent);
    if (result == 0)
        result = load(draft, ino, &child);
    if (result != 0)
        return result;
    struct fs_attr *attr = &child->inode.attr;
    if ((S_ISDIR(attr->mode) ? parent->inode.attr.links : attr->links) >= FS_LINKS_MAX)
        return -EMLINK;
    name_attach(draft->op, &parent->inode, name, &child->inode,
                attr->links > 0 ? NAME_ALIAS : NAME_PRIMARY);
    attr->links = S_ISDIR(attr->mode) ? 2 : attr->links + 1;
    return list_change(draft, dirent_key(&member, draft->op->fs, directory, name));
}

int draft_unlink(struct draft *draft, uint64_t directory, const char *name, uint64_t ino)
{
    struct drafted *parent;
    struct drafted *child;
    struct member_key member;
    int result = load(draft, directory, &parent);
    if (result == 0)
        result = load(draft, ino, &child);
    if (result != 0)
        return result;
    struct fs_attr *attr = &child->inode.attr;
    dirent_delete(draft->op, directory, name);
    name_detach(draft->op, &parent->inode, name, &child->inode);
    attr->links = S_ISDIR(attr->mode) ? 0 : attr->links - 1;
    note_replacement(draft, ino);
    return list_change(draft, dirent_key(&member, draft->op->fs, directory, name));
}

/* --- Writing the inodes --- */

/* Gives the overwritten inodes their mtimes: the source's, or the present in the source's order. */
static int set_mtimes(struct draft *draft)
{
    struct drafted **all = draft->inodes.data;
    struct buffer list = {0};
    int result = 0;
    for (size_t i = 0; i < draft->inodes.length / sizeof(void *) && result == 0; i++) {
        if (!all[i]->is_overwritten)
            continue;
        all[i]->inode.attr.modified = all[i]->source_mtime;
        result = draft->keeps_times ? 0 : mtimes_add(&list, &all[i]->inode.attr);
    }
    int64_t modified_ns = mtimes_plan(&list, ns_of(draft->op->now));
    const struct dated_file *dated = list.data;
    for (size_t i = list.length / sizeof *dated; i-- > 0;) {
        find(draft, dated[i].ino)->inode.attr.modified = time_of(modified_ns);
        modified_ns -= i > 0 && dated[i].order != dated[i - 1].order;
    }
    buffer_free(&list);
    return result;
}

static int write_inode(struct draft *draft, const struct inode *inode)
{
    struct op *op = draft->op;
    struct store_key key = inode_key(inode->attr.ino);
    struct fs_file_size size = {inode->attr.ino, inode->attr.size};
    struct member_key mark;
    numbered_key(&mark, ORPHAN_MARK_OWNER, MEMBER_ORPHAN, inode->attr.ino);
    inode_put(op, inode);
    if (inode->attr.links == 0)
        orphan_mark(op, inode->attr.ino);
    else if (is_orphan(op->view, inode->attr.ino))
        batch_delete(&op->batch, op->view, &mark.key);
    int result = list_change(draft, &key);
    if (result == 0 && inode->attr.links == 0)
        result = list_change(draft, &mark.key);
    return result == 0 && draft->changes ? buffer_append(&draft->changes->sizes, &size, sizeof size)
                                         : result;
}

int draft_finish(struct draft *draft, int result)
{
    struct drafted **all = draft->inodes.data;
    if (result == 0)
        result = set_mtimes(draft);
    for (size_t i = 0; i < draft->inodes.length / sizeof(void *) && result == 0; i++)
        result = write_inode(draft, &all[i]->inode);
    if (draft->changes)
        buffer_sort(&draft->changes->sizes, sizeof(struct fs_file_size));
    tdestroy(draft->by_ino, free);
    buffer_free(&draft->inodes);
    return result < 0 ? result : draft->op->batch.error;
}
