/* The helpers that all steps of a merge share. "Ours" is the transaction, and "theirs" the live
 * tree. */
#include "fs/merge/three_way.h"
#include "base/arith.h"
#include "fs/core/op.h"
#include "fs/core/timespec.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/merge.h"
#include "fs/merge/changes.h"
#include "fs/merge/renewal.h"
#include "fs/tree/content.h"
#include "fs/tree/path.h"
#include "fs/types.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

int merge_conflict(const struct merge *merge, uint64_t ino, const char *name)
{
    struct buffer *paths = merge->paths;
    if (!paths)
        return -EBUSY;
    size_t start = paths->length;
    int result = inode_path(merge->op->fs, merge->op->view, ino, paths);
    if (result == -ENOENT)
        result = inode_path(merge->op->fs, merge->live, ino, paths);
    if (result == -ENOENT)
        result = inode_path(merge->op->fs, merge->base, ino, paths);
    if (result == -ENOENT) {
        char number[32];
        snprintf(number, sizeof number, "(inode %" PRIu64 ")", ino);
        result = path_join(paths, start, number);
    }
    if (result == 0 && (name || ino == FS_ROOT))
        result = path_join(paths, start, name ? name : ".");
    return result < 0 ? result : buffer_append(paths, "", 1);
}

/* Returns the value of the side that changed it. If the sides changed it to different values, the
 * preference decides, and without one `*clash` is set. */
static uint64_t merge_number(uint64_t base, uint64_t ours, uint64_t theirs, enum fs_prefer prefer,
                             bool *clash)
{
    bool is_disputed = ours != base && theirs != base && ours != theirs;
    *clash |= is_disputed && prefer == PREFER_NEITHER;
    return ours == base || (is_disputed && prefer == PREFER_LIVE) ? theirs : ours;
}

/* Returns the time of the side that changed it, or the later one if both did. */
static struct timespec merge_time(struct timespec base, struct timespec ours,
                                  struct timespec theirs)
{
    if (same_time(ours, base) || same_time(theirs, base))
        return same_time(ours, base) ? theirs : ours;
    bool ours_later =
        ours.tv_sec != theirs.tv_sec ? ours.tv_sec > theirs.tv_sec : ours.tv_nsec > theirs.tv_nsec;
    return ours_later ? ours : theirs;
}

/* Folds the live tree's changes to a directory's inode into `ours`. Returns false if they conflict.
 * No preference resolves a removal, or two different moves. */
static bool fold_directory(const struct inode *base, struct inode *ours, const struct inode *live,
                           enum fs_prefer prefer)
{
    const struct fs_attr *was = &base->attr;
    const struct fs_attr *theirs = &live->attr;
    struct fs_attr *attr = &ours->attr;
    bool clash = attr->links == 0 || theirs->links == 0;
    attr->mode = (uint32_t)merge_number(was->mode, attr->mode, theirs->mode, prefer, &clash);
    attr->uid = (uint32_t)merge_number(was->uid, attr->uid, theirs->uid, prefer, &clash);
    attr->gid = (uint32_t)merge_number(was->gid, attr->gid, theirs->gid, prefer, &clash);
    attr->parent = merge_number(was->parent, attr->parent, theirs->parent, PREFER_NEITHER, &clash);
    ours->name_hash =
        merge_number(base->name_hash, ours->name_hash, live->name_hash, PREFER_NEITHER, &clash);
    attr->size += theirs->size - was->size;
    attr->links += theirs->links - was->links;
    attr->accessed = merge_time(was->accessed, attr->accessed, theirs->accessed);
    attr->modified = merge_time(was->modified, attr->modified, theirs->modified);
    attr->changed = merge_time(was->changed, attr->changed, theirs->changed);
    return !clash;
}

int merge_directory(const struct merge *merge, uint64_t ino, struct inode *merged)
{
    struct store_key key = inode_key(ino);
    if (store_is_same(merge->base, merge->op->view, &key))
        return inode_load(merge->live, ino, merged);
    int result = inode_load(merge->op->view, ino, merged);
    if (result != 0 || is_untouched(merge->op->fs, merge->base, merge->live, ino))
        return result;
    struct inode base;
    struct inode live;
    result = inode_load(merge->base, ino, &base);
    if (result == 0)
        result = inode_load(merge->live, ino, &live);
    return result != 0 || fold_directory(&base, merged, &live, merge->prefer) ? result : -ESTALE;
}

/* Writes the chunk's blocks as `from` has them, and deletes those that are holes there. */
static int take_chunk(struct op *op, const struct view *from, const struct store_key *key)
{
    uint32_t present = store_blocks(from, key);
    uint32_t absent = bit_run(0, op->fs->chunk_bytes / STORE_BLOCK_BYTES) & ~present;
    if (absent != 0)
        batch_delete_blocks(&op->batch, op->view, key, absent);
    if (present == 0)
        return 0;
    uint8_t *bytes = malloc(op->fs->chunk_bytes);
    int result = bytes ? store_read(from, key, 0, bytes, op->fs->chunk_bytes) : -ENOMEM;
    if (result == 0)
        batch_put_blocks(&op->batch, op->view, key, present, bytes, blocks_pack(bytes, present),
                         false);
    free(bytes);
    return result;
}

int merge_take(const struct merge *merge, const struct view *from, const struct store_key *key)
{
    struct op *op = merge->op;
    int result = merge->changes ? changes_add(merge->changes, key) : 0;
    if (result < 0 || merge->is_dry_run)
        return result;
    if (key_is(key, MEMBER_CHUNK))
        return take_chunk(op, from, key);
    struct buffer value = {0};
    result = store_get_all(from, key, &value);
    if (result == 0)
        batch_put(&op->batch, op->view, key, value.data, (uint32_t)value.length);
    else if (result == -ENOENT)
        batch_delete(&op->batch, op->view, key);
    buffer_free(&value);
    return result == -ENOENT ? 0 : result;
}
