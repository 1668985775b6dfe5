/* Writing content.
 *
 * Extents are taken in order of offset. Whole blocks go into the batch directly, without a copy.
 * Partial blocks are read, modified and collected in a buffer that holds one chunk. In a store that
 * compresses, a block of zeros becomes a hole. */
#include "base/arith.h"
#include "base/bytes.h"
#include "fs/core/op.h"
#include "fs/files.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/tree/content.h"
#include "fs/types.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    BLOCK = STORE_BLOCK_BYTES
};

/* Collects the changes to one chunk of a file, until writer_flush() adds them to the batch. */
struct chunk_writer {
    struct op *op;
    struct inode *inode;
    uint64_t index;   /* of the selected chunk */
    uint8_t *bytes;   /* a buffer of one chunk, allocated when first needed */
    uint32_t written; /* mask of the blocks that have new content in `bytes` */
    uint32_t punched; /* mask of the blocks that become holes */
};

static const struct store_key *chunk_key(const struct chunk_writer *writer,
                                         struct member_key *member)
{
    return numbered_key(member, writer->inode->attr.ino, MEMBER_CHUNK, writer->index);
}

/* Adds blocks to the batch, and raises the inode's block count for those that were holes. */
static void put_blocks(struct chunk_writer *writer, uint32_t mask, const void *bytes,
                       uint32_t length, bool is_zero_copy)
{
    struct op *op = writer->op;
    struct member_key chunk;
    uint32_t present = store_blocks(op->view, chunk_key(writer, &chunk));
    writer->inode->attr.blocks += count_bits(mask & ~present);
    batch_put_blocks(&op->batch, op->view, &chunk.key, mask, bytes, length, is_zero_copy);
}

/* Adds the deletion of blocks to the batch, and lowers the inode's block count to match. */
static void punch_blocks(struct op *op, struct inode *inode, const struct store_key *chunk,
                         uint32_t mask)
{
    uint32_t present = store_blocks(op->view, chunk);
    if ((mask & present) == 0)
        return;
    inode->attr.blocks = excess_u64(inode->attr.blocks, count_bits(mask & present));
    batch_delete_blocks(&op->batch, op->view, chunk, mask);
}

/* Whether any block of these bytes is to be stored as a hole. */
static bool makes_hole(const struct chunk_writer *writer, const uint8_t *bytes, uint32_t length)
{
    for (uint32_t at = 0; at < length; at += BLOCK)
        if (is_zeros(bytes + at, min_u32(length - at, BLOCK)))
            return store_compresses(writer->op->fs->store);
    return false;
}

/* Adds the collected changes to the batch. Zeros at the end of the last block are not stored. */
static void writer_flush(struct chunk_writer *writer)
{
    struct member_key chunk;
    for (uint32_t rest = writer->written; rest != 0; rest &= rest - 1) {
        if (makes_hole(writer, writer->bytes + (size_t)lowest_bit(rest) * BLOCK, BLOCK)) {
            writer->written &= ~bit_run(lowest_bit(rest), 1);
            writer->punched |= bit_run(lowest_bit(rest), 1);
        }
    }
    if (writer->punched != 0)
        punch_blocks(writer->op, writer->inode, chunk_key(writer, &chunk), writer->punched);
    if (writer->written != 0) {
        uint32_t length = blocks_pack(writer->bytes, writer->written);
        while (length % BLOCK != 1 && writer->bytes[length - 1] == 0)
            length--;
        put_blocks(writer, writer->written, writer->bytes, length, false);
    }
    writer->written = 0;
    writer->punched = 0;
}

/* Moves on to another chunk, after flushing the present one. */
static void writer_select(struct chunk_writer *writer, uint64_t index)
{
    if (index != writer->index)
        writer_flush(writer);
    writer->index = index;
}

/* Changes bytes within one block of the selected chunk. If `bytes` is NULL, it writes zeros. */
static int patch_block(struct chunk_writer *writer, uint32_t offset, const uint8_t *bytes,
                       uint32_t length)
{
    uint32_t bit = bit_run(offset / BLOCK, 1);
    struct member_key chunk;
    if (!bytes && length == BLOCK) {
        writer->written &= ~bit;
        writer->punched |= bit;
        return 0;
    }
    if (!bytes &&
        !((writer->written | store_blocks(writer->op->view, chunk_key(writer, &chunk))) & bit))
        return 0;
    if (!writer->bytes && !(writer->bytes = malloc(writer->op->fs->chunk_bytes)))
        return -ENOMEM;
    if (length < BLOCK && !(writer->written & bit)) {
        uint32_t start = offset - offset % BLOCK;
        int result = chunk_read(writer->op, writer->inode,
                                writer->index * writer->op->fs->chunk_bytes + start,
                                writer->bytes + start, BLOCK);
        if (result < 0)
            return result;
    }
    writer->written |= bit;
    if (bytes)
        memcpy(writer->bytes + offset, bytes, length);
    else
        memset(writer->bytes + offset, 0, length);
    return 0;
}

/* Writes a range that lies within one chunk. `at_end` says that only zeros follow the range, so a
 * partial last block need not be read first. */
static int write_in_chunk(struct chunk_writer *writer, uint64_t offset, const uint8_t *bytes,
                          uint32_t length, bool at_end)
{
    uint32_t within = (uint32_t)(offset % writer->op->fs->chunk_bytes);
    writer_select(writer, offset / writer->op->fs->chunk_bytes);
    if (bytes && writer->written == 0 && within % BLOCK == 0 && (length % BLOCK == 0 || at_end) &&
        !makes_hole(writer, bytes, length)) {
        put_blocks(writer, bit_run(within / BLOCK, div_up_u32(length, BLOCK)), bytes, length, true);
        return 0;
    }
    for (uint32_t done = 0; done < length;) {
        uint32_t part = min_u32(length - done, BLOCK - (within + done) % BLOCK);
        int result = patch_block(writer, within + done, bytes ? bytes + done : NULL, part);
        if (result < 0)
            return result;
        done += part;
    }
    return 0;
}

struct punch {
    struct chunk_writer *writer;
    uint64_t end_index;
};

static int punch_chunk(void *context, const struct store_key *key)
{
    const struct punch *punch = context;
    struct op *op = punch->writer->op;
    uint64_t index;
    if (!parse_numbered(key, MEMBER_CHUNK, &index))
        return 0;
    if (index >= punch->end_index)
        return 1;
    punch_blocks(op, punch->writer->inode, key, bit_run(0, op->fs->chunk_bytes / BLOCK));
    return 0;
}

static int write_extent(struct chunk_writer *writer, const struct fs_extent *extent, bool is_last)
{
    uint32_t chunk_bytes = writer->op->fs->chunk_bytes;
    const uint8_t *bytes = extent->bytes;
    uint64_t end = extent->offset + extent->length;
    for (uint64_t at = extent->offset; at < end;) {
        uint32_t piece = (uint32_t)min_u64(end - at, chunk_bytes - at % chunk_bytes);
        if (!bytes && piece == chunk_bytes && (at > 0 || writer->written == 0)) {
            /* To punch whole chunks, visit only those that exist. The range may be huge. */
            struct punch punch = {writer, end / chunk_bytes};
            scan_members(writer->op->view, writer->inode->attr.ino, MEMBER_CHUNK, at / chunk_bytes,
                         punch_chunk, &punch);
            at = punch.end_index * chunk_bytes;
            continue;
        }
        bool at_end = is_last && at + piece == end && end >= writer->inode->attr.size;
        int result =
            write_in_chunk(writer, at, bytes ? bytes + (at - extent->offset) : NULL, piece, at_end);
        if (result < 0)
            return result;
        at += piece;
    }
    return 0;
}

/* Applies an extent to the inline bytes. An extent with data must end within INLINE_MAX. */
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

/* Writes the extents as chunks. Any inline bytes move to the first chunk before that. */
static int write_chunks(struct op *op, struct inode *inode, const struct fs_extent *extents,
                        size_t count)
{
    struct chunk_writer writer = {.op = op, .inode = inode};
    int result = 0;
    if (inode->inline_length > 0)
        result = patch_block(&writer, 0, inode->inline_bytes, inode->inline_length);
    inode->inline_length = 0;
    for (size_t i = 0; i < count && result == 0; i++)
        result = write_extent(&writer, &extents[i], i + 1 == count);
    if (result == 0)
        writer_flush(&writer);
    free(writer.bytes);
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

int content_resize(struct op *op, struct inode *inode, uint64_t size)
{
    int result = size > FS_SIZE_MAX ? -EFBIG : check_regular(inode);
    struct fs_extent rest = {inode->attr.ino, size, FS_SIZE_MAX - size + 1, NULL};
    if (result == 0 && size < inode->attr.size)
        result = content_write(op, inode, &rest, 1);
    inode->attr.size = size;
    if (size == 0)
        inode->attr.blocks = 0; /* this also forgets any lost blocks */
    return result;
}
