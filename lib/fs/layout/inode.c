/* Encoding and decoding inodes. docs/format.md specifies their bytes. */
#include "fs/layout/inode.h"
#include "base/arith.h"
#include "base/bytes.h"
#include "base/timespec.h"
#include "fs/core/op.h"
#include "fs/layout/key.h"
#include "fs/types.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

enum {
    INODE_BYTES = 5 * 4 + 5 * 8 + 4 * 12,
    FLAGS_FOR_READERS = 0xFFFF, /* a reader must know these flags, and may ignore the others */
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

/* Returns the length of the value. */
static uint32_t encode(const struct inode *inode, uint8_t value[INODE_BYTES + INLINE_MAX])
{
    const struct fs_attr *attr = &inode->attr;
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
    return (uint32_t)(at - value);
}

void inode_put(struct op *op, const struct inode *inode)
{
    uint8_t value[INODE_BYTES + INLINE_MAX];
    struct store_key key = inode_key(inode->attr.ino);
    batch_put(&op->batch, op->view, &key, value, encode(inode, value));
}

bool type_is_valid(uint32_t mode)
{
    return S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISFIFO(mode) || S_ISSOCK(mode) ||
           S_ISCHR(mode) || S_ISBLK(mode);
}

/* Returns false if the value is not a valid inode. `length` is at least INODE_BYTES. */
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

uint32_t inode_value_empty(uint8_t value[STORE_BLOCK_BYTES], uint32_t length, const char *target)
{
    struct inode inode = {0};
    if (length < INODE_BYTES || length > INODE_BYTES + INLINE_MAX || !decode(value, length, &inode))
        return 0;
    if (S_ISDIR(inode.attr.mode))
        return length;
    inode.inline_length = S_ISLNK(inode.attr.mode) ? (uint32_t)strlen(target) : 0;
    memcpy(inode.inline_bytes, target, inode.inline_length);
    inode.attr.size = inode.inline_length;
    inode.attr.blocks = 0;
    return encode(&inode, value);
}

/* Raises the ctime to `ns` if that is later. 0 stands for no time. */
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
    inode->attr.is_synthetic = false;
    if (length < INODE_BYTES || !decode(value, length, inode))
        return -EBADMSG;
    /* For the live tree, a file that a transaction wrote changed at the time of the commit.
     * Applying that time here spares the commit from rewriting every inode. */
    raise_ctime(inode, store_commit_time(view, &key));
    inode->unfloored_ctime = inode->attr.changed;
    raise_ctime(inode, store_ctime_floor(view));
    return 0;
}

int directory_load(const struct view *view, uint64_t ino, struct inode *directory)
{
    int result = inode_load(view, ino, directory);
    if (result < 0)
        return result;
    return !S_ISDIR(directory->attr.mode) ? -ENOTDIR : directory->attr.links == 0 ? -ENOENT : 0;
}

struct fs_attr inode_attr(const struct inode *inode)
{
    struct fs_attr attr = inode->attr;
    attr.blocks += inode->inline_length > 0 && S_ISREG(attr.mode);
    return attr;
}
