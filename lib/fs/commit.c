/* What a commit means for a tree.
 *
 * The units of conflict are the file and the name: one that both the transaction and the live
 * tree have changed since the begin stops the commit. A directory is no unit. Its two versions are
 * merged, unless one side removed it or both set the same attribute differently. Moves that are
 * each sound can together detach a ring of directories, and that stops the commit too. */
#include "fs/internal.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

struct review {
    struct op *op; /* on the transaction; its batch gathers the merged objects */
    const struct view *base;
    const struct view *live;
    struct fs_changes *changes; /* or NULL */
    struct buffer *paths;       /* NULL stops at the first conflict */
};

static int conflict(const struct review *review, uint64_t ino, const char *name)
{
    struct buffer *paths = review->paths;
    if (!paths)
        return -EBUSY;
    size_t start = paths->length;
    int result = path_of(review->op->view, ino, paths);
    if (result == -ENOENT)
        result = path_of(review->live, ino, paths);
    if (result == -ENOENT)
        result = path_of(review->base, ino, paths);
    if (result == -ENOENT) {
        char number[32];
        snprintf(number, sizeof number, "(inode %" PRIu64 ")", ino);
        result = path_join(paths, start, number);
    }
    if (result == 0 && (name || ino == FS_ROOT))
        result = path_join(paths, start, name ? name : ".");
    return result < 0 ? result : buffer_append(paths, "", 1);
}

static uint64_t merge_number(uint64_t base, uint64_t ours, uint64_t theirs, bool *clash)
{
    *clash |= ours != base && theirs != base && ours != theirs;
    return ours != base ? ours : theirs;
}

static bool same_time(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

static struct timespec merge_time(struct timespec base, struct timespec ours,
                                  struct timespec theirs)
{
    if (same_time(ours, base) || same_time(theirs, base))
        return same_time(ours, base) ? theirs : ours;
    bool ours_later =
        ours.tv_sec != theirs.tv_sec ? ours.tv_sec > theirs.tv_sec : ours.tv_nsec > theirs.tv_nsec;
    return ours_later ? ours : theirs;
}

/* Folds the live side's changes into ours. Returns false if they clash. */
static bool merge_directory(const struct inode *base, struct inode *ours, const struct inode *live)
{
    const struct fs_attr *was = &base->attr;
    const struct fs_attr *theirs = &live->attr;
    struct fs_attr *attr = &ours->attr;
    bool clash = attr->links == 0 || theirs->links == 0;
    attr->mode = (uint32_t)merge_number(was->mode, attr->mode, theirs->mode, &clash);
    attr->uid = (uint32_t)merge_number(was->uid, attr->uid, theirs->uid, &clash);
    attr->gid = (uint32_t)merge_number(was->gid, attr->gid, theirs->gid, &clash);
    attr->parent = merge_number(was->parent, attr->parent, theirs->parent, &clash);
    ours->name_hash = merge_number(base->name_hash, ours->name_hash, live->name_hash, &clash);
    attr->size += theirs->size - was->size;
    attr->links += theirs->links - was->links;
    attr->accessed = merge_time(was->accessed, attr->accessed, theirs->accessed);
    attr->modified = merge_time(was->modified, attr->modified, theirs->modified);
    attr->changed = merge_time(was->changed, attr->changed, theirs->changed);
    return !clash;
}

/* The parent that a directory would have after the commit. */
static int merged_parent(const struct review *review, uint64_t ino, uint64_t *parent)
{
    struct inode base;
    struct inode side;
    int in_base = inode_load(review->base, ino, &base);
    int result = inode_load(review->op->view, ino, &side);
    if (in_base < 0 && in_base != -ESTALE)
        return in_base;
    if (result == -ESTALE || (result == 0 && in_base == 0 && side.attr.parent == base.attr.parent))
        result = inode_load(review->live, ino, &side);
    if (result == 0)
        *parent = side.attr.parent;
    return result;
}

static int check_reaches_root(const struct review *review, uint64_t moved)
{
    struct ascent ascent = {0};
    for (uint64_t ino = moved; ino != FS_ROOT;) {
        int result = ascent_is_circling(&ascent, ino) ? -ESTALE : merged_parent(review, ino, &ino);
        if (result < 0)
            return result == -ESTALE ? conflict(review, moved, NULL) : result;
    }
    return 0;
}

static int review_inode(const struct review *review, const struct store_key *key)
{
    uint64_t ino = key->owner;
    bool untouched = store_is_same(review->base, review->live, key);
    struct inode base;
    int result = inode_load(review->base, ino, &base);
    if (result == -ESTALE)
        return 0; /* made in the transaction, under a number that nothing else has */
    if (result == -EBADMSG && inode_load(review->op->view, ino, &base) == 0 &&
        !S_ISDIR(base.attr.mode))
        result = 0; /* of a file, only the type is needed */
    if (result < 0)
        return result;
    if (!S_ISDIR(base.attr.mode))
        return untouched ? 0 : conflict(review, ino, NULL);

    struct inode ours;
    struct inode live;
    result = inode_load(review->op->view, ino, &ours);
    if (result == 0 && !untouched) {
        result = inode_load(review->live, ino, &live);
        if (result == 0 && !merge_directory(&base, &ours, &live))
            return conflict(review, ino, NULL);
        inode_put(review->op, &ours);
    }
    if (result < 0)
        return result == -ESTALE ? conflict(review, ino, NULL) : result;
    bool moved = ours.attr.links > 0 && ours.attr.parent != base.attr.parent;
    return moved ? check_reaches_root(review, ino) : 0;
}

/* A name or an xattr as one view has it. */
struct member_value {
    bool exists;
    struct buffer bytes;
};

static int member_load(const struct view *view, const struct store_key *key,
                       struct member_value *value)
{
    int result = store_get_all(view, key, &value->bytes);
    value->exists = result == 0;
    return result == -ENOENT ? 0 : result;
}

static bool are_equal(const struct member_value *a, const struct member_value *b)
{
    return a->exists == b->exists && a->bytes.length == b->bytes.length &&
           (a->bytes.length == 0 || memcmp(a->bytes.data, b->bytes.data, a->bytes.length) == 0);
}

/* Both sides wrote it, but a side that ended up with what it began with has not changed it. */
static int review_member(const struct review *review, const struct store_key *key)
{
    struct op *op = review->op;
    struct member_value base = {0};
    struct member_value ours = {0};
    struct member_value live = {0};
    int result = member_load(review->base, key, &base);
    if (result == 0)
        result = member_load(op->view, key, &ours);
    if (result == 0)
        result = member_load(review->live, key, &live);
    if (result == 0 && !are_equal(&base, &live)) {
        uint64_t hash;
        char name[FS_NAME_MAX + 1];
        if (!are_equal(&base, &ours))
            result = conflict(review, key->owner, parse_entry(key, &hash, name) ? name : NULL);
        else if (live.exists)
            batch_put(&op->batch, op->view, key, live.bytes.data, (uint32_t)live.bytes.length);
        else
            batch_delete(&op->batch, op->view, key);
    }
    buffer_free(&base.bytes);
    buffer_free(&ours.bytes);
    buffer_free(&live.bytes);
    return result;
}

static int review_key(void *context, const struct store_key *key)
{
    const struct review *review = context;
    if (key_is(key, MEMBER_CHUNK) || key->owner == ORPHANAGE)
        return 0; /* the inode speaks for these */
    int result = review->changes ? changes_add(review->changes, key) : 0;
    if (result < 0)
        return result;
    if (key->name_length == 0)
        return review_inode(review, key);
    return store_is_same(review->base, review->live, key) ? 0 : review_member(review, key);
}

static int review_all(struct op *op, struct fs_changes *changes, struct buffer *paths)
{
    struct review review = {op, store_base(op->view), store_view(op->fs->container, LIVE_VIEW),
                            changes, paths};
    return review.base ? store_scan_changes(op->view, review.base, review_key, &review) : -EINVAL;
}

int fs_commit(struct fs *fs, struct view_id transaction, struct fs_changes *changes)
{
    struct op op;
    int result = op_begin_write(&op, fs, transaction);
    if (result == 0)
        result = review_all(&op, changes, NULL);
    if (result == 0)
        result = store_commit(op.view, &op.batch);
    return op_end_write(&op, result, CLAIM_ADJUST); /* of a batch that is empty by now */
}

int fs_conflicts(struct fs *fs, struct view_id transaction, struct buffer *paths)
{
    struct op op;
    int result = op_begin_read(&op, fs, transaction);
    if (result == 0)
        result = review_all(&op, NULL, paths);
    batch_free(&op.batch);
    return op_end_read(&op, result);
}
