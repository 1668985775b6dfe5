/* Reading content, and finding its holes. */
#include "base/arith.h"
#include "fs/core/op.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/tree/content.h"
#include "fs/tree/salvage.h"
#include "fs/types.h"

#include <string.h>

int chunk_read(const struct op *op, const struct inode *inode, uint64_t offset, void *bytes,
               uint32_t length)
{
    uint32_t within = (uint32_t)(offset % op->fs->chunk_bytes);
    struct member_key chunk;
    numbered_key(&chunk, inode->attr.ino, MEMBER_CHUNK, offset / op->fs->chunk_bytes);
    if (store_has_lost_records(op->fs->container) && offset < inode->attr.size) {
        uint32_t first = within / STORE_BLOCK_BYTES;
        uint32_t wanted = bit_run(first, div_up_u32(within + length, STORE_BLOCK_BYTES) - first);
        int result =
            wanted & ~store_blocks(op->view, &chunk.key) ? check_holes(op, inode->attr.ino) : 0;
        if (result < 0)
            return result;
    }
    return store_read(op->view, &chunk.key, within, bytes, length);
}

int content_read(const struct op *op, const struct inode *inode, uint64_t offset, uint8_t *bytes,
                 size_t length)
{
    if (inode->inline_length > 0) {
        size_t stored = min_u64(length, excess_u64(inode->inline_length, offset));
        if (stored > 0)
            memcpy(bytes, inode->inline_bytes + offset, stored);
        memset(bytes + stored, 0, length - stored);
        return 0;
    }
    uint32_t chunk_bytes = op->fs->chunk_bytes;
    for (size_t done = 0; done < length;) {
        uint32_t within = (uint32_t)((offset + done) % chunk_bytes);
        uint32_t piece = (uint32_t)min_u64(length - done, chunk_bytes - within);
        int result = chunk_read(op, inode, offset + done, bytes + done, piece);
        if (result < 0)
            return result;
        done += piece;
    }
    return 0;
}

struct seek {
    const struct view *view;
    uint32_t chunk_blocks;
    bool want_data;
    uint64_t block; /* the first block of the file that can still be the answer */
};

/* Advances `seek->block` through one chunk. Returns 1 once it is at the wanted data or hole. */
static int seek_in_chunk(void *context, const struct store_key *key)
{
    struct seek *seek = context;
    uint64_t index;
    if (!parse_numbered(key, MEMBER_CHUNK, &index) ||
        index > FS_SIZE_MAX / STORE_BLOCK_BYTES / seek->chunk_blocks)
        return 0;
    uint64_t first = index * seek->chunk_blocks;
    if (!seek->want_data && first > seek->block)
        return 1;
    uint32_t passed = (uint32_t)excess_u64(seek->block, first);
    uint32_t present = store_blocks(seek->view, key);
    uint32_t matching =
        (seek->want_data ? present : ~present) & bit_run(passed, seek->chunk_blocks - passed);
    seek->block = first + (matching != 0 ? lowest_bit(matching) : seek->chunk_blocks);
    return matching != 0;
}

uint64_t content_seek(const struct op *op, const struct inode *inode, uint64_t offset,
                      bool want_data)
{
    uint64_t size = inode->attr.size;
    if (inode->inline_length > 0) {
        if (want_data)
            return offset < STORE_BLOCK_BYTES ? offset : size;
        return min_u64(max_u64(offset, STORE_BLOCK_BYTES), size);
    }
    struct seek seek = {op->view, op->fs->chunk_bytes / STORE_BLOCK_BYTES, want_data,
                        offset / STORE_BLOCK_BYTES};
    bool found = scan_members(op->view, inode->attr.ino, MEMBER_CHUNK, offset / op->fs->chunk_bytes,
                              seek_in_chunk, &seek);
    if (want_data && !found)
        return size;
    return min_u64(max_u64(offset, seek.block * STORE_BLOCK_BYTES), size);
}
