/* Changing content. Extents are taken in order of offset. Whole blocks go to the batch as they
 * are; the rest is put together in a stage that holds one chunk. In a store that compresses, a
 * block of zeros becomes a hole. */
#include "base/arith.h"
#include "base/bytes.h"
#include "fs/internal.h"

#include <errno.h>
#include <linux/falloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    BLOCK = STORE_BLOCK_BYTES
};

struct stage {
    struct op *op;
    struct inode *inode;
    uint64_t index;
    uint8_t *bytes;   /* allocated when first needed */
    uint32_t written; /* the blocks in `bytes` */
    uint32_t punched;
};

static const struct store_key *chunk_key(const struct stage *stage, struct member *member)
{
    return numbered_key(member, stage->inode->attr.ino, MEMBER_CHUNK, stage->index);
}

static void put_blocks(struct stage *stage, uint32_t mask, const void *bytes, uint32_t length,
                       bool borrow)
{
    struct op *op = stage->op;
    struct member chunk;
    uint32_t present = store_blocks(op->view, chunk_key(stage, &chunk));
    stage->inode->attr.blocks += count_bits(mask & ~present);
    batch_put_blocks(&op->batch, op->view, &chunk.key, mask, bytes, length, borrow);
}

static void punch_blocks(struct op *op, struct inode *inode, const struct store_key *chunk,
                         uint32_t mask)
{
    uint32_t present = store_blocks(op->view, chunk);
    if ((mask & present) == 0)
        return;
    inode->attr.blocks = excess_u64(inode->attr.blocks, count_bits(mask & present));
    batch_delete_blocks(&op->batch, op->view, chunk, mask);
}

static bool makes_hole(const struct stage *stage, const uint8_t *bytes, uint32_t length)
{
    for (uint32_t at = 0; at < length; at += BLOCK)
        if (is_zeros(bytes + at, min_u32(length - at, BLOCK)))
            return store_compresses(stage->op->fs->store);
    return false;
}

static void stage_flush(struct stage *stage)
{
    struct member chunk;
    for (uint32_t rest = stage->written; rest != 0; rest &= rest - 1) {
        if (makes_hole(stage, stage->bytes + (size_t)lowest_bit(rest) * BLOCK, BLOCK)) {
            stage->written &= ~bit_run(lowest_bit(rest), 1);
            stage->punched |= bit_run(lowest_bit(rest), 1);
        }
    }
    if (stage->punched != 0)
        punch_blocks(stage->op, stage->inode, chunk_key(stage, &chunk), stage->punched);
    if (stage->written != 0) {
        uint32_t length = blocks_pack(stage->bytes, stage->written);
        while (length % BLOCK != 1 && stage->bytes[length - 1] == 0)
            length--;
        put_blocks(stage, stage->written, stage->bytes, length, false);
    }
    stage->written = 0;
    stage->punched = 0;
}

static void stage_select(struct stage *stage, uint64_t index)
{
    if (index != stage->index)
        stage_flush(stage);
    stage->index = index;
}

/* Changes bytes within one block of the staged chunk. NULL stands for zeros. */
static int stage_patch(struct stage *stage, uint32_t offset, const uint8_t *bytes, uint32_t length)
{
    uint32_t bit = bit_run(offset / BLOCK, 1);
    struct member chunk;
    if (!bytes && length == BLOCK) {
        stage->written &= ~bit;
        stage->punched |= bit;
        return 0;
    }
    if (!bytes &&
        !((stage->written | store_blocks(stage->op->view, chunk_key(stage, &chunk))) & bit))
        return 0;
    if (!stage->bytes && !(stage->bytes = malloc(stage->op->fs->chunk_bytes)))
        return -ENOMEM;
    if (length < BLOCK && !(stage->written & bit)) {
        uint32_t start = offset - offset % BLOCK;
        int result =
            chunk_read(stage->op, stage->inode, stage->index * stage->op->fs->chunk_bytes + start,
                       stage->bytes + start, BLOCK);
        if (result < 0)
            return result;
    }
    stage->written |= bit;
    if (bytes)
        memcpy(stage->bytes + offset, bytes, length);
    else
        memset(stage->bytes + offset, 0, length);
    return 0;
}

/* Takes a range that lies within one chunk. `at_end` says that only zeros come after it. */
static int stage_piece(struct stage *stage, uint64_t offset, const uint8_t *bytes, uint32_t length,
                       bool at_end)
{
    uint32_t within = (uint32_t)(offset % stage->op->fs->chunk_bytes);
    stage_select(stage, offset / stage->op->fs->chunk_bytes);
    if (bytes && stage->written == 0 && within % BLOCK == 0 && (length % BLOCK == 0 || at_end) &&
        !makes_hole(stage, bytes, length)) {
        put_blocks(stage, bit_run(within / BLOCK, div_up_u32(length, BLOCK)), bytes, length, true);
        return 0;
    }
    for (uint32_t done = 0; done < length;) {
        uint32_t part = min_u32(length - done, BLOCK - (within + done) % BLOCK);
        int result = stage_patch(stage, within + done, bytes ? bytes + done : NULL, part);
        if (result < 0)
            return result;
        done += part;
    }
    return 0;
}

struct punch {
    struct stage *stage;
    uint64_t end_index;
};

static int punch_chunk(void *context, const struct store_key *key)
{
    const struct punch *punch = context;
    struct op *op = punch->stage->op;
    uint64_t index;
    if (!parse_numbered(key, MEMBER_CHUNK, &index))
        return 0;
    if (index >= punch->end_index)
        return 1;
    punch_blocks(op, punch->stage->inode, key, bit_run(0, op->fs->chunk_bytes / BLOCK));
    return 0;
}

static int stage_extent(struct stage *stage, const struct fs_extent *extent, bool is_last)
{
    uint32_t chunk_bytes = stage->op->fs->chunk_bytes;
    const uint8_t *bytes = extent->bytes;
    uint64_t end = extent->offset + extent->length;
    for (uint64_t at = extent->offset; at < end;) {
        uint32_t piece = (uint32_t)min_u64(end - at, chunk_bytes - at % chunk_bytes);
        if (!bytes && piece == chunk_bytes && (at > 0 || stage->written == 0)) {
            /* A vast hole costs only as much as the chunks that exist in it. */
            struct punch punch = {stage, end / chunk_bytes};
            scan_members(stage->op->view, stage->inode->attr.ino, MEMBER_CHUNK, at / chunk_bytes,
                         punch_chunk, &punch);
            at = punch.end_index * chunk_bytes;
            continue;
        }
        bool at_end = is_last && at + piece == end && end >= stage->inode->attr.size;
        int result =
            stage_piece(stage, at, bytes ? bytes + (at - extent->offset) : NULL, piece, at_end);
        if (result < 0)
            return result;
        at += piece;
    }
    return 0;
}

static void write_inline(struct inode *inode, const struct fs_extent *extent)
{
    uint64_t end = extent->offset + extent->length;
    if (!extent->bytes) {
        if (extent->offset < inode->inline_length && end >= inode->inline_length)
            inode->inline_length = (uint32_t)extent->offset;
        else if (extent->offset < inode->inline_length)
            memset(inode->inline_bytes + extent->offset, 0, extent->length);
        return;
    }
    if (extent->offset > inode->inline_length)
        memset(inode->inline_bytes + inode->inline_length, 0,
               extent->offset - inode->inline_length);
    memcpy(inode->inline_bytes + extent->offset, extent->bytes, extent->length);
    inode->inline_length = max_u32(inode->inline_length, (uint32_t)end);
}

static int write_chunks(struct op *op, struct inode *inode, const struct fs_extent *extents,
                        size_t count)
{
    struct stage stage = {.op = op, .inode = inode};
    int result = 0;
    if (inode->inline_length > 0)
        result = stage_patch(&stage, 0, inode->inline_bytes, inode->inline_length);
    inode->inline_length = 0;
    for (size_t i = 0; i < count && result == 0; i++)
        result = stage_extent(&stage, &extents[i], i + 1 == count);
    if (result == 0)
        stage_flush(&stage);
    free(stage.bytes);
    return result;
}

int content_write(struct op *op, struct inode *inode, const struct fs_extent *extents, size_t count)
{
    uint64_t data_end = 0;
    for (size_t i = 0; i < count; i++)
        if (extents[i].bytes && extents[i].length > 0)
            data_end = extents[i].offset + extents[i].length;
    int result = 0;
    if (inode->attr.blocks > 0 || data_end > INLINE_MAX)
        result = write_chunks(op, inode, extents, count);
    else
        for (size_t i = 0; i < count; i++)
            if (extents[i].length > 0)
                write_inline(inode, &extents[i]);
    inode->attr.size = max_u64(inode->attr.size, data_end);
    return result;
}

static int check_regular(const struct inode *inode)
{
    return S_ISREG(inode->attr.mode) ? 0 : S_ISDIR(inode->attr.mode) ? -EISDIR : -EINVAL;
}

int content_resize(struct op *op, struct inode *inode, uint64_t size)
{
    int result = size > FS_SIZE_MAX ? -EFBIG : check_regular(inode);
    struct fs_extent rest = {inode->attr.ino, size, FS_SIZE_MAX - size + 1, NULL};
    if (result == 0 && size < inode->attr.size)
        result = content_write(op, inode, &rest, 1);
    inode->attr.size = size;
    if (size == 0)
        inode->attr.blocks = 0; /* also those that were lost */
    return result;
}

/* Writes the extents of one file. */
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
    /* At best, all the blocks that the file has lie in the range. */
    uint64_t covered =
        min_u64(inode.attr.blocks * BLOCK, excess_u64(inode.attr.size, range->offset));
    struct store_status status = store_status(op->fs->store, false);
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
