#include "fs/merge/directory_output.h"
#include "base/timespec.h"
#include "fs/layout/key.h"
#include "fs/merge/attributes.h"
#include "fs/merge/output.h"

#include <sys/stat.h>

/* Corrects the entries of one of the directory's inodes. Returns whether any was wrong. */
static bool write_entries(struct merge *merge, const struct node *directory, uint64_t ino)
{
    bool has_written = false;
    const struct slot *slot;
    for (size_t i = 0; (slot = list_at(merge, &directory->children, i)); i++) {
        struct member_key member;
        if (!slot_needs_write(merge, slot, ino))
            continue;
        has_written = true;
        if (ino == directory->ino && slot->result.ino != 0)
            dirent_put(merge->op, ino, slot->name,
                       &(struct fs_attr){.ino = slot->result.ino, .mode = slot->result.type});
        else
            dirent_delete(merge->op, ino, slot->name);
        output_list_change(merge, dirent_key(&member, merge->op->fs, ino, slot->name));
    }
    return has_written;
}

static void write_removed(struct merge *merge, const struct node *directory, uint64_t ino)
{
    bool has_written = write_entries(merge, directory, ino);
    struct inode inode;
    if (is_freed_in_live(merge, ino) || !overlay_load(merge, ino, &inode)) {
        output_deletion(merge, ino);
    } else if (has_written || inode.attr.links > 0) {
        inode.attr.links = 0;
        inode.attr.size = 0;
        output_inode(merge, &inode);
    } else {
        output_orphan_mark(merge, ino, true);
    }
}

/* At most one side has changed a name that is not loaded. For those, each count is therefore the
 * transaction's plus the live tree's minus the base's. The loaded names then correct that. */
static void count_entries(struct merge *merge, const struct node *directory, struct fs_attr *attr)
{
    static const int signs[TREES] = {[SIDE_BASE] = -1, [SIDE_TRANSACTION] = 1, [SIDE_LIVE] = 1};
    int64_t names = 0;
    int64_t directories = 0;
    for (int side = 0; side < TREES; side++) {
        struct inode inode;
        if (!side_load(merge, (enum fs_side)side, directory->inos[side], &inode))
            continue;
        names += signs[side] * (int64_t)inode.attr.size;
        directories += signs[side] * ((int64_t)inode.attr.links - 2);
    }
    const struct slot *slot;
    for (size_t i = 0; (slot = list_at(merge, &directory->children, i)); i++) {
        names += slot->result.ino != 0;
        directories += S_ISDIR(slot->result.type);
        for (int side = 0; side < TREES; side++) {
            names -= slot->stored[side].ino != 0 ? signs[side] : 0;
            directories -= S_ISDIR(slot->stored[side].type) ? signs[side] : 0;
        }
    }
    attr->size = (uint64_t)names;
    attr->links = (uint32_t)directories + 2;
}

struct xattr_output {
    struct merge *merge;
    uint64_t ino;
    bool has_written;
};

static void write_xattr(void *context, const struct view *view, const struct store_key *source,
                        bool clashes)
{
    struct xattr_output *output = context;
    struct store_key key = {output->ino, source->name, source->name_length};
    output->has_written |= output_value(output->merge, &key, view, source);
}

static bool are_equal(const struct inode *one, const struct inode *other)
{
    const struct fs_attr *a = &one->attr;
    const struct fs_attr *b = &other->attr;
    return a->mode == b->mode && a->uid == b->uid && a->gid == b->gid && a->links == b->links &&
           a->size == b->size && a->parent == b->parent && one->name_hash == other->name_hash &&
           same_time(a->accessed, b->accessed) && same_time(a->modified, b->modified) &&
           same_time(a->changed, b->changed);
}

static void write_kept(struct merge *merge, const struct node *directory, const struct slot *name)
{
    struct xattr_output xattrs = {merge, directory->ino, false};
    struct inode merged;
    struct inode overlaid;
    bool has_other_names = write_entries(merge, directory, directory->ino);
    attributes_visit_xattrs(merge, directory, write_xattr, &xattrs);
    (void)attributes_merge(merge, directory, &merged);
    if (merge->error < 0)
        return;
    merged.attr.ino = directory->ino;
    count_entries(merge, directory, &merged.attr);
    if (name) {
        merged.attr.parent = name->directory->ino;
        merged.name_hash = name_hash(merge->op->fs, name->name);
    } else if (node_is_placed(directory)) {
        merged.attr.parent = directory->parent;
        merged.name_hash = directory->name_hash;
    }
    if (has_other_names || xattrs.has_written)
        merged.attr.changed = merge->op->now;
    if (!has_other_names && !xattrs.has_written && overlay_load(merge, directory->ino, &overlaid) &&
        are_equal(&merged, &overlaid))
        output_orphan_mark(merge, directory->ino, false);
    else
        output_inode(merge, &merged);
}

void output_directory(struct merge *merge, struct node *directory)
{
    struct slot *name;
    output_list_renumbering(merge, directory);
    if (node_count_names(merge, directory, &name) > 0 || directory->ino == FS_ROOT)
        write_kept(merge, directory, name);
    else
        write_removed(merge, directory, directory->ino);
    for (int side = 0; side < TREES; side++) {
        uint64_t ino = directory->inos[side];
        if (ino != 0 && ino != directory->ino &&
            (side == SIDE_BASE || ino != directory->inos[SIDE_BASE]))
            write_removed(merge, directory, ino);
    }
}
