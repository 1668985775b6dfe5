/* Detecting lost members from an inode's counts, and synthesizing lost inodes. */
#include "fs/tree/salvage.h"
#include "base/arith.h"
#include "fs/core/op.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/types.h"

#include <errno.h>
#include <sys/stat.h>

struct tally {
    const struct op *op;
    uint64_t count;   /* of blocks or directory entries */
    uint64_t end;     /* the offset in the file at which the last counted block ends */
    uint64_t stop_at; /* the scan stops once `end` reaches this offset */
};

static int count_member(void *context, const struct store_key *key)
{
    struct tally *tally = context;
    uint32_t chunk_bytes = tally->op->fs->chunk_bytes;
    uint64_t index;
    if (!parse_numbered(key, MEMBER_CHUNK, &index)) {
        tally->count += key_is(key, MEMBER_DIRENT);
    } else if (index <= FS_SIZE_MAX / chunk_bytes) {
        uint32_t present = store_blocks(tally->op->view, key);
        tally->count += count_bits(present);
        tally->end = index * chunk_bytes + (uint64_t)bit_span(present) * STORE_BLOCK_BYTES;
    }
    return tally->end >= tally->stop_at;
}

static struct tally tally_members(const struct op *op, uint64_t ino, enum member_kind kind)
{
    struct tally tally = {.op = op, .stop_at = UINT64_MAX};
    scan_members(op->view, ino, kind, 0, count_member, &tally);
    return tally;
}

static uint64_t count_of(const struct op *op, uint64_t ino, enum member_kind kind)
{
    return tally_members(op, ino, kind).count;
}

static bool may_synthesize(const struct op *op, int result)
{
    return op->fs->salvage.is_enabled && (result == -EBADMSG || result == -ESTALE);
}

static int synthesize(const struct op *op, uint64_t ino, uint32_t mode, uint64_t size,
                      struct inode *inode)
{
    inode_init(inode, ino, mode, op->fs->salvage.owner, (struct timespec){0});
    inode->attr.size = size;
    inode->attr.links = 1; /* for a directory, 1 tells find(1) that the count is unknown */
    inode->attr.parent = FS_ROOT;
    inode->attr.is_synthetic = true;
    return 0;
}

int inode_load_for_stat(const struct op *op, uint64_t ino, struct inode *inode)
{
    int result = inode_load(op->view, ino, inode);
    if (result == 0 && S_ISREG(inode->attr.mode) && store_has_lost_records(op->fs->container) &&
        count_of(op, ino, MEMBER_CHUNK) > inode->attr.blocks)
        result = -EBADMSG;
    if (!may_synthesize(op, result))
        return result;
    struct tally chunks = tally_members(op, ino, MEMBER_CHUNK);
    uint64_t dirents = count_of(op, ino, MEMBER_DIRENT);
    if (dirents > 0 || ino == FS_ROOT)
        return synthesize(op, ino, S_IFDIR | 0700, dirents, inode);
    return chunks.count > 0 ? synthesize(op, ino, S_IFREG | 0600, chunks.end, inode) : result;
}

/* Whether the file has blocks that its inode does not account for, which means that a later inode
 * was lost. To stay cheap, it looks only at the end of the file. */
static bool has_blocks_past_end(const struct op *op, const struct inode *inode)
{
    struct tally tally = {.op = op, .stop_at = inode->attr.size + STORE_BLOCK_BYTES};
    scan_members(op->view, inode->attr.ino, MEMBER_CHUNK, inode->attr.size / op->fs->chunk_bytes,
                 count_member, &tally);
    return tally.end >= tally.stop_at || (tally.count > 0 && inode->inline_length > 0);
}

int inode_load_for_read(const struct op *op, uint64_t ino, struct inode *inode)
{
    int result = inode_load(op->view, ino, inode);
    if (result == 0 && op->fs->salvage.is_enabled && store_has_lost_records(op->fs->container) &&
        has_blocks_past_end(op, inode))
        result = -EBADMSG;
    bool is_file = may_synthesize(op, result) &&
                   scan_members(op->view, ino, MEMBER_CHUNK, 0, stop_at_once, NULL);
    return is_file ? synthesize(op, ino, S_IFREG | 0600, FS_SIZE_MAX, inode) : result;
}

int check_holes(const struct op *op, uint64_t ino)
{
    struct inode inode;
    if (!store_has_lost_records(op->fs->container))
        return 0;
    int result = inode_load(op->view, ino, &inode);
    return result == 0 && count_of(op, ino, MEMBER_CHUNK) < inode.attr.blocks ? -EBADMSG : result;
}

int check_dirent_count(const struct op *op, uint64_t ino)
{
    struct inode inode;
    if (!store_has_lost_records(op->fs->container) || inode_load(op->view, ino, &inode) < 0)
        return 0;
    return count_of(op, ino, MEMBER_DIRENT) < inode.attr.size ? -EBADMSG : 0;
}
