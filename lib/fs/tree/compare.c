/* Comparing two files or two objects, without reading what both views share. */
#include "fs/tree/compare.h"
#include "base/arith.h"
#include "base/timespec.h"
#include "fs/core/op.h"
#include "fs/core/work.h"
#include "fs/diff.h"
#include "fs/layout/key.h"
#include "fs/tree/content.h"
#include "fs/types.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

struct unshared {
    const struct loaded_file *scanned;
    const struct loaded_file *other;
    bool is_second_pass;
    struct buffer *indexes;
};

/* Lists a chunk unless both files see the same write of it. The second pass skips the chunks that
 * the first pass has considered. */
static int list_chunk(void *context, const struct store_key *key)
{
    const struct unshared *unshared = context;
    const struct loaded_file *other = unshared->other;
    struct store_key counterpart = {other->inode.attr.ino, key->name, key->name_length};
    uint64_t index;
    if (work_spend(other->op->work_left, WORK_PER_LOOKUP) < 0)
        return -E2BIG;
    if (!parse_numbered(key, MEMBER_CHUNK, &index) ||
        index > FS_SIZE_MAX / other->op->fs->chunk_bytes ||
        (unshared->is_second_pass && store_blocks(other->op->view, &counterpart) != 0) ||
        (counterpart.owner == key->owner &&
         store_is_same(unshared->scanned->op->view, other->op->view, key)))
        return 0;
    return buffer_append(unshared->indexes, &index, sizeof index);
}

int files_list_unshared(const struct loaded_file *a, const struct loaded_file *b,
                        struct buffer *indexes)
{
    int result = 0;
    if (a->inode.inline_length > 0 || b->inode.inline_length > 0)
        result = buffer_append(indexes, &(uint64_t){0}, sizeof(uint64_t));
    if (result == 0)
        result = scan_members(a->op->view, a->inode.attr.ino, MEMBER_CHUNK, 0, list_chunk,
                              &(struct unshared){a, b, false, indexes});
    if (result == 0)
        result = scan_members(b->op->view, b->inode.attr.ino, MEMBER_CHUNK, 0, list_chunk,
                              &(struct unshared){b, a, true, indexes});
    return result;
}

/* Returns 1 if the contents differ, 0 if not, or an error. The files must have the same size. */
static int contents_differ(const struct loaded_file *a, const struct loaded_file *b)
{
    uint32_t chunk_bytes = a->op->fs->chunk_bytes;
    struct buffer list = {0};
    int result = files_list_unshared(a, b, &list);
    uint8_t *bytes = list.length > 0 ? malloc(2 * (size_t)chunk_bytes) : NULL;
    const uint64_t *indexes = list.data;
    for (size_t i = 0; i < list.length / sizeof *indexes && result == 0; i++) {
        uint64_t offset = indexes[i] * chunk_bytes;
        size_t length = min_u64(chunk_bytes, excess_u64(a->inode.attr.size, offset));
        result = work_spend(a->op->work_left, 2 * (length / WORK_READ_BYTES) * WORK_PER_READ);
        if (result == 0)
            result = bytes ? content_read(a->op, &a->inode, offset, bytes, length) : -ENOMEM;
        if (result == 0)
            result = content_read(b->op, &b->inode, offset, bytes + chunk_bytes, length);
        if (result == 0)
            result = memcmp(bytes, bytes + chunk_bytes, length) != 0;
    }
    free(bytes);
    buffer_free(&list);
    return result;
}

int values_differ(const struct view *a, const struct store_key *in_a, const struct view *b,
                  const struct store_key *in_b)
{
    if (in_a->owner == in_b->owner && store_is_same(a, b, in_a))
        return 0;
    if (store_blocks(a, in_a) == 0 || store_blocks(b, in_b) == 0)
        return (store_blocks(a, in_a) == 0) != (store_blocks(b, in_b) == 0);
    struct buffer both = {0};
    int result = store_get_all(a, in_a, &both);
    size_t length = both.length;
    if (result == 0)
        result = store_get_all(b, in_b, &both);
    if (result == 0)
        result = both.length != 2 * length ||
                 (length > 0 && memcmp(both.data, (uint8_t *)both.data + length, length) != 0);
    buffer_free(&both);
    return result;
}

static int xattr_differs(void *context, const struct store_key *key)
{
    const struct loaded_file *const *pair = context;
    struct store_key counterpart = {pair[1]->inode.attr.ino, key->name, key->name_length};
    return values_differ(pair[0]->op->view, key, pair[1]->op->view, &counterpart);
}

/* Returns 1 if `b` lacks one of the xattrs of `a`, or has another value for it. */
static int any_xattr_differs(const struct loaded_file *a, const struct loaded_file *b)
{
    const struct loaded_file *pair[] = {a, b};
    return scan_members(a->op->view, a->inode.attr.ino, MEMBER_XATTR, 0, xattr_differs, pair);
}

static int xattrs_differ(const struct loaded_file *a, const struct loaded_file *b)
{
    int result = any_xattr_differs(a, b);
    return result != 0 ? result : any_xattr_differs(b, a);
}

int files_compare(const struct loaded_file *a, const struct loaded_file *b)
{
    const struct fs_attr *x = &a->inode.attr;
    const struct fs_attr *y = &b->inode.attr;
    bool is_retyped = (x->mode & S_IFMT) != (y->mode & S_IFMT) || x->device != y->device;
    int content = is_retyped           ? 1
                  : S_ISDIR(x->mode)   ? 0
                  : x->size != y->size ? 1
                                       : contents_differ(a, b);
    int xattrs = xattrs_differ(a, b);
    if (content < 0 && content != -EBADMSG)
        return content;
    if (xattrs < 0 && xattrs != -EBADMSG)
        return xattrs;
    return (content != 0 ? DIFFERS_IN_CONTENT : 0) | (xattrs != 0 ? DIFFERS_IN_XATTRS : 0) |
           ((x->mode & ALLPERMS) != (y->mode & ALLPERMS) ? DIFFERS_IN_MODE : 0) |
           (x->uid != y->uid || x->gid != y->gid ? DIFFERS_IN_OWNER : 0) |
           (!S_ISDIR(x->mode) && !same_time(x->modified, y->modified) ? DIFFERS_IN_MTIME : 0);
}

int fs_compare(struct fs *fs, uint64_t ino, struct view_id old, struct view_id new)
{
    struct op in_old;
    struct op in_new;
    struct loaded_file a = {.op = &in_old};
    struct loaded_file b = {.op = &in_new};
    int result = op_begin_read(&in_old, fs, old);
    if (result == 0)
        result = op_join(&in_new, fs, new);
    if (result == 0)
        result = inode_load(in_old.view, ino, &a.inode);
    if (result == 0)
        result = inode_load(in_new.view, ino, &b.inode);
    return op_end_read(&in_old, result == 0 ? files_compare(&a, &b) : result);
}

int files_differ(const struct loaded_file *a, const struct loaded_file *b)
{
    const struct fs_attr *x = &a->inode.attr;
    const struct fs_attr *y = &b->inode.attr;
    struct store_key key = inode_key(x->ino);
    if (x->ino == y->ino && store_is_same(a->op->view, b->op->view, &key))
        return 0;
    if (x->mode != y->mode || x->uid != y->uid || x->gid != y->gid || x->device != y->device ||
        (!S_ISDIR(x->mode) && (x->size != y->size || !same_time(x->modified, y->modified))))
        return 1;
    int result = xattrs_differ(a, b);
    if (result == 0 && !S_ISDIR(x->mode))
        result = contents_differ(a, b);
    return result == -EBADMSG ? 1 : result;
}
