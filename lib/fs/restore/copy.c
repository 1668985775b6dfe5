/* Copying content and attributes from a file in one view to a file in a transaction. */
#include "fs/restore/copy.h"
#include "base/arith.h"
#include "fs/core/op.h"
#include "fs/files.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/posix/numbered.h"
#include "fs/tree/compare.h"
#include "fs/tree/content.h"
#include "fs/tree/salvage.h"
#include "fs/types.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    BLOCK = STORE_BLOCK_BYTES,
    BLOCKS_MAX = 32,
};

struct pair {
    struct op ops[2];
    struct loaded_file from, to;
};

/* Takes the read lock and loads both inodes. Even if it fails, the caller must end `ops[0]`. */
static int pair_begin(struct pair *pair, struct fs *fs, struct fs_ref from, struct fs_ref to)
{
    pair->from.op = &pair->ops[0];
    pair->to.op = &pair->ops[1];
    int result = op_begin_read(&pair->ops[0], fs, from.view);
    if (result == 0)
        result = op_join(&pair->ops[1], fs, to.view);
    if (result == 0)
        result = inode_load(pair->ops[0].view, from.ino, &pair->from.inode);
    return result < 0 ? result : inode_load(pair->ops[1].view, to.ino, &pair->to.inode);
}

int copy_is_needed(struct fs *fs, struct fs_ref from, struct fs_ref to, bool compares_mtimes)
{
    struct pair pair;
    int result = pair_begin(&pair, fs, from, to);
    if (result == 0 && !compares_mtimes)
        pair.to.inode.attr.modified = pair.from.inode.attr.modified;
    if (result == 0)
        result = files_differ(&pair.from, &pair.to);
    return op_end_read(&pair.ops[0], result);
}

int copy_create(struct fs *fs, struct fs_ref from, struct fs_ref directory, const char *name,
                uint64_t ino, struct fs_attr *made)
{
    char target[FS_TARGET_MAX + 1] = "";
    struct fs_attr attr;
    ssize_t result = fs_getattr(fs, from, &attr);
    if (result == 0 && S_ISLNK(attr.mode))
        result = fs_read(fs, from, 0, target, FS_TARGET_MAX);
    if (result < 0)
        return (int)result;
    struct fs_new new = {attr.mode, {attr.uid, attr.gid}, attr.device, target, 0};
    return create_numbered(fs, directory, name, &new, ino, made);
}

/* Reads one chunk of a file. Sets `*length` to its bytes, and `*present` to the mask of its blocks
 * that are not holes. */
static int read_chunk(struct fs *fs, struct fs_ref from, uint64_t index, uint8_t *bytes,
                      uint32_t *length, uint32_t *present)
{
    struct op op;
    struct inode inode;
    struct member_key chunk;
    int result = op_begin_read(&op, fs, from.view);
    if (result == 0)
        result = inode_load(op.view, from.ino, &inode);
    if (result == 0) {
        uint64_t offset = index * fs->chunk_bytes;
        *length = (uint32_t)min_u64(fs->chunk_bytes, excess_u64(inode.attr.size, offset));
        *present = store_blocks(op.view, numbered_key(&chunk, from.ino, MEMBER_CHUNK, index)) |
                   (index == 0 && inode.inline_length > 0);
        result = content_read(&op, &inode, offset, bytes, *length);
    }
    return op_end_read(&op, result);
}

/* Copies one chunk, as a write of alternating runs of data and holes. `bytes` is scratch space. */
static int copy_chunk(struct fs *fs, struct fs_ref from, struct fs_ref to, uint64_t index,
                      uint8_t *bytes)
{
    uint32_t length = 0;
    uint32_t present = 0;
    int result = read_chunk(fs, from, index, bytes, &length, &present);
    struct fs_extent extents[BLOCKS_MAX];
    size_t count = 0;
    for (uint32_t at = 0; result == 0 && at < length; at += BLOCK) {
        const uint8_t *data = present >> at / BLOCK & 1 ? bytes + at : NULL;
        if (count == 0 || !data != !extents[count - 1].bytes)
            extents[count++] = (struct fs_extent){to.ino, index * fs->chunk_bytes + at, 0, data};
        extents[count - 1].length += min_u32(BLOCK, length - at);
    }
    return result < 0 ? result : fs_write(fs, to.view, extents, count);
}

int copy_content(struct fs *fs, struct fs_ref from, struct fs_ref to)
{
    struct pair pair;
    struct buffer list = {0};
    int result = pair_begin(&pair, fs, from, to);
    if (result == 0)
        result = files_list_unshared(&pair.from, &pair.to, &list);
    if (result == 0)
        result = check_holes(pair.from.op, from.ino);
    result = op_end_read(&pair.ops[0], result);
    if (result == 0)
        result = fs_setattr(fs, to, FS_SET_SIZE, &pair.from.inode.attr);
    uint8_t *bytes = malloc(fs->chunk_bytes);
    const uint64_t *indexes = list.data;
    for (size_t i = 0; i < list.length / sizeof *indexes && result == 0; i++)
        result = bytes ? copy_chunk(fs, from, to, indexes[i], bytes) : -ENOMEM;
    free(bytes);
    buffer_free(&list);
    return result;
}

static int copy_xattrs(struct fs *fs, struct fs_ref from, struct fs_ref to)
{
    struct buffer names = {0};
    struct buffer value = {0};
    int result = fs_listxattr(fs, to, &names);
    if (result == 0)
        result = fs_listxattr(fs, from, &names);
    for (size_t at = 0; at < names.length && result == 0;) {
        const char *name = (const char *)names.data + at;
        at += strlen(name) + 1;
        value.length = 0;
        result = fs_getxattr(fs, from, name, &value);
        if (result == 0)
            result = fs_setxattr(fs, to, name, value.data, value.length, 0);
        else if (result == -ENODATA)
            result = fs_removexattr(fs, to, name);
    }
    buffer_free(&names);
    buffer_free(&value);
    return result;
}

int copy_attributes(struct fs *fs, struct fs_ref from, struct fs_ref to)
{
    struct fs_attr attr;
    int result = copy_xattrs(fs, from, to);
    if (result == 0)
        result = fs_getattr(fs, from, &attr);
    uint32_t all = FS_SET_MODE | FS_SET_UID | FS_SET_GID | FS_SET_ACCESSED | FS_SET_MODIFIED;
    return result < 0 ? result : fs_setattr(fs, to, all, &attr);
}
