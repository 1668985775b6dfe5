/* The content of files and symlinks, which is either inline in the inode or in chunks.
 *
 * A function that writes adds the chunks to the op's batch, and updates the inode's size, block
 * count and inline bytes in memory. The caller sets the times, and calls inode_put(). */
#ifndef VOFS_FS_TREE_CONTENT_H
#define VOFS_FS_TREE_CONTENT_H

#include "base/arith.h"
#include "fs/core/op.h"
#include "fs/files.h"
#include "fs/layout/inode.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

/* Reads a range that lies within one chunk, ignoring any inline bytes. A hole reads as zeros, but
 * fails with -EBADMSG if the file has lost blocks. */
int chunk_read(const struct op *op, const struct inode *inode, uint64_t offset, void *bytes,
               uint32_t length);
/* Reads any range within the file's size. Fails as chunk_read() does. */
int content_read(const struct op *op, const struct inode *inode, uint64_t offset, uint8_t *bytes,
                 size_t length);
/* Returns the first offset from `offset` on that is in data, or in a hole, as `want_data` says.
 * Returns the file's size if there is none. */
uint64_t content_seek(const struct op *op, const struct inode *inode, uint64_t offset,
                      bool want_data);

/* Writes extents of one file, which must be sorted by offset and must not overlap. Their bytes must
 * stay valid until the batch is applied. */
int content_write(struct op *op, struct inode *inode, const struct fs_extent *extents,
                  size_t count);
/* Truncates a regular file, or extends it with a hole. Fails with -EFBIG beyond FS_SIZE_MAX, and as
 * check_regular() does. */
int content_resize(struct op *op, struct inode *inode, uint64_t size);

/* Returns 0 for a regular file, -EISDIR for a directory, and -EINVAL for any other type. */
static inline int check_regular(const struct inode *inode)
{
    return S_ISREG(inode->attr.mode) ? 0 : S_ISDIR(inode->attr.mode) ? -EISDIR : -EINVAL;
}

/* Moves the blocks in `mask` to the front of a chunk's bytes, which is the form that
 * batch_put_blocks() takes. Returns their total length. */
static inline uint32_t blocks_pack(uint8_t *bytes, uint32_t mask)
{
    uint32_t length = 0;
    for (; mask != 0; mask &= mask - 1, length += STORE_BLOCK_BYTES)
        memmove(bytes + length, bytes + (size_t)lowest_bit(mask) * STORE_BLOCK_BYTES,
                STORE_BLOCK_BYTES);
    return length;
}

#endif
