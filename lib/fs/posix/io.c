/* The calls that read and write content. */
#include "base/arith.h"
#include "fs/core/op.h"
#include "fs/files.h"
#include "fs/layout/inode.h"
#include "fs/tree/content.h"
#include "fs/tree/salvage.h"
#include "fs/types.h"

#include <errno.h>
#include <linux/falloc.h>
#include <stdlib.h>
#include <sys/stat.h>

ssize_t fs_read(struct fs *fs, struct fs_ref ref, uint64_t offset, void *bytes, size_t length)
{
    struct op op;
    struct inode inode;
    int result = op_begin_read(&op, fs, ref.view);
    if (result == 0)
        result = inode_load_for_read(&op, ref.ino, &inode);
    if (result == 0 && S_ISDIR(inode.attr.mode))
        result = -EISDIR;
    if (result == 0) {
        length = min_u64(length, excess_u64(inode.attr.size, offset));
        result = content_read(&op, &inode, offset, bytes, length);
    }
    return op_end_read(&op, result) < 0 ? result : (ssize_t)length;
}

int64_t fs_seek(struct fs *fs, struct fs_ref ref, uint64_t offset, bool want_data)
{
    struct op op;
    struct inode inode;
    int result = op_begin_read(&op, fs, ref.view);
    if (result == 0)
        result = inode_load_for_read(&op, ref.ino, &inode);
    if (result == 0 && offset >= inode.attr.size)
        result = -ENXIO;
    if (result == 0) {
        offset = content_seek(&op, &inode, offset, want_data);
        result = want_data && offset == inode.attr.size ? -ENXIO : 0;
    }
    return op_end_read(&op, result) < 0 ? result : (int64_t)offset;
}

int fs_check_holes(struct fs *fs, struct fs_ref ref)
{
    struct op op;
    int result = op_begin_read(&op, fs, ref.view);
    return op_end_read(&op, result < 0 ? result : check_holes(&op, ref.ino));
}

/* Checks and writes the extents of one file, which are sorted by offset. */
static int write_file(struct op *op, struct fs_extent *extents, size_t count)
{
    struct inode inode;
    int result = inode_load(op->view, extents[0].ino, &inode);
    if (result == 0)
        result = check_regular(&inode);
    if (result < 0)
        return result;
    if (count == 1 && extents[0].offset == FS_APPEND)
        extents[0].offset = inode.attr.size;
    uint64_t end = 0;
    for (size_t i = 0; i < count; i++) {
        if (extents[i].offset > FS_SIZE_MAX || extents[i].length > FS_SIZE_MAX - extents[i].offset)
            return -EFBIG;
        if (extents[i].length > 0 && extents[i].offset < end)
            return -EINVAL;
        end = extents[i].length > 0 ? extents[i].offset + extents[i].length : end;
    }
    result = content_write(op, &inode, extents, count);
    inode.attr.modified = op->now;
    inode.attr.changed = op->now;
    inode_put(op, &inode);
    return result;
}

static int compare_extents(const void *left, const void *right)
{
    const struct fs_extent *a = left;
    const struct fs_extent *b = right;
    if (a->ino != b->ino)
        return compare_u64(a->ino, b->ino);
    return a->offset != b->offset ? compare_u64(a->offset, b->offset)
                                  : compare_u64(a->length, b->length);
}

int fs_write(struct fs *fs, struct view_id view, struct fs_extent *extents, size_t count)
{
    if (count > 1)
        qsort(extents, count, sizeof *extents, compare_extents);
    uint64_t total = 0;
    for (size_t i = 0; i < count; i++)
        total += extents[i].bytes ? extents[i].length : 0;

    struct op op;
    int result = op_begin_write(&op, fs, view);
    for (size_t first = 0, next = 0; first < count && result == 0; first = next) {
        while (next < count && extents[next].ino == extents[first].ino)
            next++;
        result = write_file(&op, extents + first, next - first);
    }
    result = op_end_write(&op, result, total > 0 ? CLAIM_GROW : CLAIM_ADJUST);
    if (result == 0)
        fs->user_bytes_written += total;
    return result;
}

static int allocate(struct op *op, int mode, const struct fs_extent *range)
{
    struct inode inode;
    int result = inode_load(op->view, range->ino, &inode);
    if (result == 0)
        result = check_regular(&inode);
    if (result != 0)
        return result;
    if (range->offset > FS_SIZE_MAX || range->length > FS_SIZE_MAX - range->offset)
        return -EFBIG;
    uint64_t end = range->offset + range->length;
    /* Assume the best case, in which all of the file's existing blocks lie in the range. */
    uint64_t covered =
        min_u64(inode.attr.blocks * STORE_BLOCK_BYTES, excess_u64(inode.attr.size, range->offset));
    struct store_status status = store_status_on_host(op->fs->store, false);
    if (!(mode & FALLOC_FL_PUNCH_HOLE) &&
        excess_u64(range->length, covered) > status.capacity_bytes - status.used_bytes)
        return -ENOSPC;
    if (mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
        result = content_write(op, &inode, range, 1);
    if (!(mode & FALLOC_FL_KEEP_SIZE))
        inode.attr.size = max_u64(inode.attr.size, end);
    inode.attr.modified = op->now;
    inode.attr.changed = op->now;
    inode_put(op, &inode);
    return result;
}

int fs_allocate(struct fs *fs, struct fs_ref ref, int mode, uint64_t offset, uint64_t length)
{
    if (mode & ~(FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
        return -EOPNOTSUPP;
    struct op op;
    int result = op_begin_write(&op, fs, ref.view);
    if (result == 0)
        result = allocate(&op, mode, &(struct fs_extent){ref.ino, offset, length, NULL});
    return op_end_write(&op, result, CLAIM_ADJUST);
}
