/* Making do after damage. Where records were lost along with their keys, no read fails by itself,
 * so an inode's counts are held against what is there. */
#include "base/arith.h"
#include "fs/internal.h"

#include <errno.h>
#include <sys/stat.h>

struct census {
    const struct op *op;
    uint64_t count;  /* of blocks or entries */
    uint64_t end;    /* of the last block */
    uint64_t enough; /* it stops once `end` is this far */
};

static int count_member(void *context, const struct store_key *key)
{
    struct census *census = context;
    uint32_t chunk_bytes = census->op->fs->chunk_bytes;
    uint64_t index;
    if (!parse_numbered(key, MEMBER_CHUNK, &index)) {
        census->count += key_is(key, MEMBER_ENTRY);
    } else if (index <= FS_SIZE_MAX / chunk_bytes) {
        uint32_t present = store_blocks(census->op->view, key);
        census->count += count_bits(present);
        census->end = index * chunk_bytes + (uint64_t)bit_span(present) * STORE_BLOCK_BYTES;
    }
    return census->end >= census->enough;
}

static struct census take_census(const struct op *op, uint64_t ino, enum member_kind kind)
{
    struct census census = {.op = op, .enough = UINT64_MAX};
    scan_members(op->view, ino, kind, 0, count_member, &census);
    return census;
}

static uint64_t count_of(const struct op *op, uint64_t ino, enum member_kind kind)
{
    return take_census(op, ino, kind).count;
}

static bool may_make_up(const struct op *op, int result)
{
    return op->fs->salvages && (result == -EBADMSG || result == -ESTALE);
}

static int make_up(const struct op *op, uint64_t ino, uint32_t mode, uint64_t size,
                   struct inode *inode)
{
    inode_init(inode, ino, mode, op->fs->owner, (struct timespec){0});
    inode->attr.size = size;
    inode->attr.links = 1; /* of a directory, tells find(1) that subdirectories are not counted */
    inode->attr.parent = FS_ROOT;
    inode->attr.is_made_up = true;
    return 0;
}

int inode_load_shown(const struct op *op, uint64_t ino, struct inode *inode)
{
    int result = inode_load(op->view, ino, inode);
    if (result == 0 && S_ISREG(inode->attr.mode) && store_has_lost_records(op->fs->container) &&
        count_of(op, ino, MEMBER_CHUNK) > inode->attr.blocks)
        result = -EBADMSG;
    if (!may_make_up(op, result))
        return result;
    struct census chunks = take_census(op, ino, MEMBER_CHUNK);
    uint64_t entries = count_of(op, ino, MEMBER_ENTRY);
    if (entries > 0 || ino == FS_ROOT)
        return make_up(op, ino, S_IFDIR | 0700, entries, inode);
    return chunks.count > 0 ? make_up(op, ino, S_IFREG | 0600, chunks.end, inode) : result;
}

/* Whether there are blocks that the inode does not reach. It looks at the file's end only. */
static bool is_outgrown(const struct op *op, const struct inode *inode)
{
    struct census census = {.op = op, .enough = inode->attr.size + STORE_BLOCK_BYTES};
    scan_members(op->view, inode->attr.ino, MEMBER_CHUNK, inode->attr.size / op->fs->chunk_bytes,
                 count_member, &census);
    return census.end >= census.enough || (census.count > 0 && inode->inline_length > 0);
}

int inode_load_to_read(const struct op *op, uint64_t ino, struct inode *inode)
{
    int result = inode_load(op->view, ino, inode);
    if (result == 0 && op->fs->salvages && store_has_lost_records(op->fs->container) &&
        is_outgrown(op, inode))
        result = -EBADMSG;
    bool is_file =
        may_make_up(op, result) && scan_members(op->view, ino, MEMBER_CHUNK, 0, stop_at_once, NULL);
    return is_file ? make_up(op, ino, S_IFREG | 0600, FS_SIZE_MAX, inode) : result;
}

int check_holes(const struct op *op, uint64_t ino)
{
    struct inode inode;
    if (!store_has_lost_records(op->fs->container))
        return 0;
    int result = inode_load(op->view, ino, &inode);
    return result == 0 && count_of(op, ino, MEMBER_CHUNK) < inode.attr.blocks ? -EBADMSG : result;
}

int check_entries(const struct op *op, uint64_t ino)
{
    struct inode inode;
    if (!store_has_lost_records(op->fs->container) || inode_load(op->view, ino, &inode) < 0)
        return 0;
    return count_of(op, ino, MEMBER_ENTRY) < inode.attr.size ? -EBADMSG : 0;
}

int fs_check_holes(struct fs *fs, struct fs_ref ref)
{
    struct op op;
    int result = op_begin_read(&op, fs, ref.view);
    return op_end_read(&op, result < 0 ? result : check_holes(&op, ref.ino));
}

static int list_family(void *context, const struct store_key *key)
{
    bool is_inode = key->owner >= FS_ROOT && key->owner >> FS_INO_BITS == 0;
    return is_inode ? buffer_append(context, &key->owner, sizeof key->owner) : 0;
}

int fs_list_inodes(struct fs *fs, struct view_id view, struct buffer *inos)
{
    struct op op;
    int result = op_begin_read(&op, fs, view);
    if (result == 0)
        result = store_scan_families(op.view, list_family, inos);
    buffer_sort(inos, sizeof(uint64_t));
    return op_end_read(&op, result);
}
