/* Making do after damage. Where records were lost along with their keys, no read fails by itself,
 * so an inode's counts are held against what is there. */
#include "base/arith.h"
#include "fs/internal.h"

#include <errno.h>
#include <sys/stat.h>

struct census {
    const struct view *view;
    uint64_t count;
};

static int count_member(void *context, const struct store_key *key)
{
    struct census *census = context;
    census->count += key_is(key, MEMBER_CHUNK) ? count_bits(store_blocks(census->view, key)) : 1;
    return 0;
}

/* Counts blocks or entries. */
static uint64_t count_of(const struct op *op, uint64_t ino, enum member_kind kind)
{
    struct census census = {op->view, 0};
    scan_members(op->view, ino, kind, 0, count_member, &census);
    return census.count;
}

int inode_load_shown(const struct op *op, uint64_t ino, struct inode *inode)
{
    int result = inode_load(op->view, ino, inode);
    if (result == 0 && S_ISREG(inode->attr.mode) && store_has_lost_records(op->fs->container) &&
        count_of(op, ino, MEMBER_CHUNK) > inode->attr.blocks)
        return -EBADMSG;
    if ((result != -EBADMSG && result != -ESTALE) || !op->fs->salvages)
        return result;
    uint64_t entries = count_of(op, ino, MEMBER_ENTRY);
    if (entries == 0 && ino != FS_ROOT)
        return result;
    inode_init(inode, ino, S_IFDIR | 0700, op->fs->owner, (struct timespec){0});
    inode->attr.size = entries;
    inode->attr.links = 1; /* tells find(1) that subdirectories are not counted */
    inode->attr.parent = FS_ROOT;
    inode->attr.is_made_up = true;
    return 0;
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
