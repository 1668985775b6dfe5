#include "fs/merge/output.h"
#include "base/arith.h"
#include "fs/layout/key.h"
#include "fs/layout/orphan.h"
#include "fs/merge/changes.h"
#include "fs/times/renewal.h"
#include "fs/tree/compare.h"

#include <errno.h>

bool overlay_load(struct merge *merge, uint64_t ino, struct inode *inode)
{
    struct store_key key = inode_key(ino);
    return side_load(merge, overlay_side(merge, &key), ino, inode);
}

bool overlay_has(const struct merge *merge, const struct store_key *key)
{
    return store_blocks(merge->views[overlay_side(merge, key)], key) != 0;
}

static enum fs_side receiving_side(const struct merge *merge)
{
    return merge->request->updates ? SIDE_TRANSACTION : SIDE_LIVE;
}

/* Whether the view that gets the result knows a directory of the result by another number. */
static bool is_renumbered(struct merge *merge, struct node *node)
{
    return node && merge->request->updates && node->inos[SIDE_TRANSACTION] != 0 &&
           node->inos[SIDE_TRANSACTION] != node->ino && node_count_names(merge, node, NULL) > 0;
}

/* Whether the key is that of a name which leads to the same inode as before in the view that gets
 * the result. Listing it would have the kernel drop a directory that programs may be working in. */
static bool is_unchanged_name(struct merge *merge, const struct store_key *key)
{
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    enum fs_side side = receiving_side(merge);
    struct node *directory = key_is(key, MEMBER_DIRENT) ? node_find(merge, key->owner) : NULL;
    const struct slot *slot =
        directory && parse_dirent(key, &hash, name) ? slot_find(merge, directory, name) : NULL;
    return slot && directory->ino == key->owner &&
           (directory->inos[side] == key->owner || is_renumbered(merge, directory)) &&
           (merge->request->updates ? slot->inos[side] : slot->stored[side].ino) ==
               slot->result.ino;
}

/* Whether the key is that of an inode which an update changes only by a renewal of its times. */
static bool is_only_renewed(const struct merge *merge, const struct store_key *key)
{
    const struct view *base = merge->views[SIDE_BASE];
    const struct view *live = merge->views[SIDE_LIVE];
    return merge->request->updates && key->name_length == 0 && !store_is_same(base, live, key) &&
           is_untouched(merge->op->fs, base, live, key->owner);
}

int output_list_change(void *context, const struct store_key *key)
{
    struct merge *merge = context;
    struct node *node = merge->changes ? node_find(merge, key->owner) : NULL;
    struct store_key listed = *key;
    if (is_renumbered(merge, node))
        listed.owner = node->ino;
    if (merge->changes && !is_unchanged_name(merge, &listed))
        merge_check(merge, changes_add(merge->changes, &listed));
    if (merge->changes && !node && is_only_renewed(merge, key))
        merge_check(merge, buffer_append(&merge->changes->kept, &key->owner, sizeof key->owner));
    return merge->error;
}

void output_list_renumbering(struct merge *merge, struct node *directory)
{
    struct fs_renumbering item = {directory->ino, directory->inos[SIDE_TRANSACTION]};
    if (merge->changes && is_renumbered(merge, directory))
        merge_check(merge, buffer_append(&merge->changes->renumbered, &item, sizeof item));
}

void output_list_outcome(struct merge *merge, const struct node *file, enum fs_side source)
{
    enum fs_side side = receiving_side(merge);
    bool is_overridden = source != side && file->is_edited[side];
    bool is_kept = !is_overridden && (source == side || !file->is_edited[source]);
    const struct slot *slot;
    for (size_t i = 0; (slot = list_at(merge, &file->slots, i)); i++)
        is_kept &= (slot->inos[side] == file->ino) == (slot->result.ino == file->ino);
    if (merge->changes && (is_kept || is_overridden))
        merge_check(merge,
                    buffer_append(is_kept ? &merge->changes->kept : &merge->changes->overridden,
                                  &file->ino, sizeof file->ino));
}

void output_orphan_mark(struct merge *merge, uint64_t ino, bool is_orphan)
{
    struct member_key mark;
    if (overlay_has(merge, numbered_key(&mark, ORPHAN_MARK_OWNER, MEMBER_ORPHAN, ino)) == is_orphan)
        return;
    if (is_orphan)
        orphan_mark(merge->op, ino);
    else
        batch_delete(&merge->op->batch, merge->op->view, &mark.key);
    output_list_change(merge, &mark.key);
}

void output_inode(struct merge *merge, const struct inode *inode)
{
    struct store_key key = inode_key(inode->attr.ino);
    struct fs_file_size size = {inode->attr.ino, inode->attr.size};
    inode_put(merge->op, inode);
    output_list_change(merge, &key);
    if (merge->changes)
        merge_check(merge, buffer_append(&merge->changes->sizes, &size, sizeof size));
    output_orphan_mark(merge, inode->attr.ino, inode->attr.links == 0);
}

bool output_value(struct merge *merge, const struct store_key *key, const struct view *view,
                  const struct store_key *source)
{
    struct op *op = merge->op;
    int result = view ? values_differ(merge->views[overlay_side(merge, key)], key, view, source)
                      : overlay_has(merge, key);
    if (result == 0 || !merge_check(merge, result))
        return false;
    struct buffer value = {0};
    result = view ? store_get_all(view, source, &value) : -ENOENT;
    if (result == -ENOENT)
        batch_delete(&op->batch, op->view, key);
    else if (merge_check(merge, result))
        batch_put(&op->batch, op->view, key, value.data, (uint32_t)value.length);
    buffer_free(&value);
    output_list_change(merge, key);
    return true;
}

struct member_copy {
    struct merge *merge;
    uint64_t ino, source;
    const struct view *view;
    const struct view *scanned;
    bool has_written;
};

/* The blocks of a chunk that the overlay may have wrong. It has the transaction's own blocks, and
 * the live tree's for the rest. */
static uint32_t doubtful_blocks(const struct member_copy *copy, const struct store_key *key,
                                uint32_t own)
{
    const struct view *const *views = copy->merge->views;
    if (!copy->view || copy->source != copy->ino)
        return UINT32_MAX;
    const struct view *below =
        copy->view == views[SIDE_TRANSACTION] ? views[SIDE_BASE] : copy->view;
    return (store_is_same(copy->view, views[SIDE_TRANSACTION], key) ? 0 : own) |
           (store_is_same(below, views[SIDE_LIVE], key) ? 0 : ~own);
}

static bool copy_chunk(const struct member_copy *copy, const struct store_key *key,
                       const struct store_key *source)
{
    struct op *op = copy->merge->op;
    uint32_t own = store_own_blocks(op->view, key);
    uint32_t overlaid = (store_blocks(op->view, key) & own) |
                        (store_blocks(copy->merge->views[SIDE_LIVE], key) & ~own);
    uint32_t wanted = copy->view ? store_blocks(copy->view, source) : 0;
    uint32_t doubtful = doubtful_blocks(copy, key, own) & (overlaid | wanted);
    if ((doubtful & ~wanted) != 0 && !copy->merge->is_dry_run)
        batch_delete_blocks(&op->batch, op->view, key, doubtful & ~wanted);
    if ((doubtful & wanted) != 0 && !copy->merge->is_dry_run)
        batch_copy(&op->batch, op->view, key, doubtful & wanted, copy->view, source->owner);
    return doubtful != 0;
}

/* The source is scanned first, then the transaction, then the live tree. Each skips what an earlier
 * one has. */
static int copy_member(void *context, const struct store_key *found)
{
    struct member_copy *copy = context;
    struct merge *merge = copy->merge;
    struct store_key key = {copy->ino, found->name, found->name_length};
    struct store_key source = {copy->source, found->name, found->name_length};
    if (copy->scanned &&
        ((copy->view && store_blocks(copy->view, &source) != 0) ||
         (copy->scanned != merge->op->view && store_blocks(merge->op->view, &key) != 0)))
        return 0;
    if (key_is(&key, MEMBER_CHUNK))
        copy->has_written |= copy_chunk(copy, &key, &source);
    else
        copy->has_written |= output_value(merge, &key, copy->view, &source);
    return merge->error;
}

bool output_members(struct merge *merge, uint64_t ino, const struct view *view, uint64_t source)
{
    static const enum member_kind kinds[] = {MEMBER_CHUNK, MEMBER_XATTR};
    struct member_copy copy = {merge, ino, source, view, NULL, false};
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        copy.scanned = NULL;
        if (view)
            scan_members(view, source, kinds[i], 0, copy_member, &copy);
        for (int side = SIDE_TRANSACTION; side < TREES; side++) {
            copy.scanned = merge->views[side];
            scan_members(copy.scanned, ino, kinds[i], 0, copy_member, &copy);
        }
    }
    return copy.has_written;
}

void output_deletion(struct merge *merge, uint64_t ino)
{
    struct store_key key = inode_key(ino);
    output_members(merge, ino, NULL, ino);
    output_value(merge, &key, NULL, NULL);
    output_orphan_mark(merge, ino, false);
}

bool is_freed_in_live(const struct merge *merge, uint64_t ino)
{
    struct store_key key = inode_key(ino);
    return store_blocks(merge->views[SIDE_LIVE], &key) == 0 &&
           store_blocks(merge->views[SIDE_BASE], &key) != 0;
}
