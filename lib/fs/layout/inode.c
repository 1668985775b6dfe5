/* Inodes: their layout, and reading and setting their attributes. */
#include "base/arith.h"
#include "base/bytes.h"
#include "fs/internal.h"

#include <errno.h>
#include <sys/stat.h>

enum {
    INODE_BYTES = 5 * 4 + 5 * 8 + 4 * 12,
    PERMISSION_BITS = 07777,
    FLAGS_FOR_READERS = 0xFFFF, /* a later release's others matter only to a writer */
};

void inode_init(struct inode *inode, uint64_t ino, uint32_t mode, struct fs_owner owner,
                struct timespec now)
{
    inode->attr = (struct fs_attr){.ino = ino,
                                   .mode = mode & (S_IFMT | PERMISSION_BITS),
                                   .uid = owner.uid,
                                   .gid = owner.gid,
                                   .links = S_ISDIR(mode) ? 2 : 1,
                                   .accessed = now,
                                   .modified = now,
                                   .changed = now,
                                   .born = now};
    inode->name_hash = 0;
    inode->inline_length = 0;
}

static void put_time(uint8_t **at, struct timespec time)
{
    put_u64(at, (uint64_t)time.tv_sec);
    put_u32(at, (uint32_t)time.tv_nsec);
}

static bool get_time(const uint8_t **at, struct timespec *time)
{
    time->tv_sec = (time_t)get_u64(at);
    time->tv_nsec = get_u32(at);
    return time->tv_nsec < NS_PER_S;
}

void inode_put(struct op *op, const struct inode *inode)
{
    const struct fs_attr *attr = &inode->attr;
    uint8_t value[INODE_BYTES + INLINE_MAX];
    uint8_t *at = value;
    put_u32(&at, attr->mode);
    put_u32(&at, attr->uid);
    put_u32(&at, attr->gid);
    put_u32(&at, attr->links);
    put_u32(&at, 0); /* flags: none is defined */
    put_u64(&at, attr->device);
    put_u64(&at, attr->size);
    put_u64(&at, attr->blocks);
    put_u64(&at, attr->parent);
    put_u64(&at, inode->name_hash);
    put_time(&at, attr->accessed);
    put_time(&at, attr->modified);
    put_time(&at, attr->changed);
    put_time(&at, attr->born);
    put_bytes(&at, inode->inline_bytes, inode->inline_length);
    struct store_key key = inode_key(attr->ino);
    batch_put(&op->batch, op->view, &key, value, (uint32_t)(at - value));
}

bool type_is_valid(uint32_t mode)
{
    return S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISFIFO(mode) || S_ISSOCK(mode) ||
           S_ISCHR(mode) || S_ISBLK(mode);
}

static bool decode(const uint8_t *value, uint32_t length, struct inode *inode)
{
    struct fs_attr *attr = &inode->attr;
    const uint8_t *at = value;
    attr->mode = get_u32(&at);
    attr->uid = get_u32(&at);
    attr->gid = get_u32(&at);
    attr->links = get_u32(&at);
    uint32_t flags = get_u32(&at);
    attr->device = get_u64(&at);
    attr->size = get_u64(&at);
    attr->blocks = get_u64(&at);
    attr->parent = get_u64(&at);
    inode->name_hash = get_u64(&at);
    if (!get_time(&at, &attr->accessed) || !get_time(&at, &attr->modified) ||
        !get_time(&at, &attr->changed) || !get_time(&at, &attr->born))
        return false;
    inode->inline_length = length - INODE_BYTES;
    get_bytes(&at, inode->inline_bytes, inode->inline_length);
    return (flags & FLAGS_FOR_READERS) == 0 && type_is_valid(attr->mode) &&
           attr->mode <= (S_IFMT | PERMISSION_BITS) &&
           attr->size <= (S_ISLNK(attr->mode) ? FS_TARGET_MAX : FS_SIZE_MAX) &&
           inode->inline_length <= attr->size && (attr->ino != FS_ROOT || S_ISDIR(attr->mode));
}

/* Does nothing for a time of 0. */
static void raise_ctime(struct inode *inode, int64_t ns)
{
    if (ns != 0 && ns > ns_of(inode->attr.changed))
        inode->attr.changed = time_of(ns);
}

int inode_load(const struct view *view, uint64_t ino, struct inode *inode)
{
    uint8_t value[INODE_BYTES + INLINE_MAX];
    uint32_t length;
    struct store_key key = inode_key(ino);
    int result = store_get(view, &key, value, sizeof value, &length);
    if (result < 0)
        return result == -ENOENT ? -ESTALE : result == -ERANGE ? -EBADMSG : result;
    inode->attr.ino = ino;
    inode->attr.is_made_up = false;
    if (length < INODE_BYTES || !decode(value, length, inode))
        return -EBADMSG;
    /* To the live tree, what a transaction wrote has changed at its commit. */
    raise_ctime(inode, store_commit_time(view, &key));
    inode->unfloored_ctime = inode->attr.changed;
    raise_ctime(inode, store_ctime_floor(view));
    return 0;
}

/* tar and cp take a file of no blocks for all hole, so inline bytes count as one. */
struct fs_attr inode_attr(const struct inode *inode)
{
    struct fs_attr attr = inode->attr;
    attr.blocks += inode->inline_length > 0 && S_ISREG(attr.mode);
    return attr;
}

int fs_getattr(struct fs *fs, struct fs_ref ref, struct fs_attr *attr)
{
    struct op op;
    struct inode inode;
    int result = op_begin_read(&op, fs, ref.view);
    if (result == 0)
        result = inode_load_shown(&op, ref.ino, &inode);
    if (result == 0)
        *attr = inode_attr(&inode);
    return op_end_read(&op, result);
}

bool fs_is_privileged(struct fs *fs, struct fs_ref ref)
{
    struct op op;
    struct inode inode;
    struct member member;
    bool is = op_begin_read(&op, fs, ref.view) == 0 && inode_load(op.view, ref.ino, &inode) == 0 &&
              ((inode.attr.mode & (S_ISUID | S_ISGID)) ||
               store_blocks(op.view, xattr_key(&member, ref.ino, FS_CAPABILITIES)) != 0);
    return op_end_read(&op, is);
}

static int set_time(const struct op *op, struct timespec wanted, struct timespec *time)
{
    *time = wanted.tv_nsec == UTIME_NOW ? op->now : wanted;
    return time->tv_nsec >= 0 && time->tv_nsec < NS_PER_S ? 0 : -EINVAL;
}

static int set(struct op *op, struct inode *inode, uint32_t which, const struct fs_attr *wanted)
{
    struct fs_attr *attr = &inode->attr;
    int result = 0;
    if (which & FS_SET_SIZE) {
        result = content_resize(op, inode, wanted->size);
        attr->modified = op->now;
    }
    if (which & FS_SET_MODE)
        attr->mode = (attr->mode & S_IFMT) | (wanted->mode & PERMISSION_BITS);
    if (which & FS_SET_UID)
        attr->uid = wanted->uid;
    if (which & FS_SET_GID)
        attr->gid = wanted->gid;
    if (result == 0 && (which & FS_SET_ACCESSED))
        result = set_time(op, wanted->accessed, &attr->accessed);
    if (result == 0 && (which & FS_SET_MODIFIED))
        result = set_time(op, wanted->modified, &attr->modified);
    attr->changed = op->now;
    inode_put(op, inode);
    return result;
}

int fs_setattr(struct fs *fs, struct fs_ref ref, uint32_t which, struct fs_attr *attr)
{
    struct op op;
    struct inode inode;
    int result = op_begin_write(&op, fs, ref.view);
    if (result == 0)
        result = inode_load(op.view, ref.ino, &inode);
    /* A cut within a block writes that block anew, which the delete reserve does not cover. */
    bool deletes = result == 0 && (which & FS_SET_SIZE) && attr->size < inode.attr.size &&
                   attr->size % STORE_BLOCK_BYTES == 0;
    if (result == 0)
        result = set(&op, &inode, which, attr);
    if (result == 0)
        *attr = inode_attr(&inode);
    return op_end_write(&op, result, deletes ? CLAIM_DELETE : CLAIM_ADJUST);
}

int fs_last_change(struct fs *fs, struct fs_ref ref, version_t *version)
{
    struct op op;
    struct store_key key = inode_key(ref.ino);
    int result = op_begin_read(&op, fs, ref.view);
    if (result == 0)
        result = store_last_change(op.view, &key, version);
    return op_end_read(&op, result == -ENOENT ? -ESTALE : result);
}
