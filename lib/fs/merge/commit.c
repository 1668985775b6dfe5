/* What a commit means for a tree.
 *
 * The units of conflict are the file and the name: one that both the transaction and the live
 * tree have changed since the begin stops the commit. A directory is no unit. Its two versions are
 * merged, unless one side removed it, both changed one of its xattrs, or they gave it different
 * modes, owners or places. Moves that are each sound can together detach a ring of directories, and
 * that stops the commit too. */
#include "base/arith.h"
#include "fs/merge/merge.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

int review_conflict(const struct review *review, uint64_t ino, const char *name)
{
    struct buffer *paths = review->paths;
    if (!paths)
        return -EBUSY;
    size_t start = paths->length;
    int result = inode_path(review->op->fs, review->op->view, ino, paths);
    if (result == -ENOENT)
        result = inode_path(review->op->fs, review->live, ino, paths);
    if (result == -ENOENT)
        result = inode_path(review->op->fs, review->base, ino, paths);
    if (result == -ENOENT) {
        char number[32];
        snprintf(number, sizeof number, "(inode %" PRIu64 ")", ino);
        result = path_join(paths, start, number);
    }
    if (result == 0 && (name || ino == FS_ROOT))
        result = path_join(paths, start, name ? name : ".");
    return result < 0 ? result : buffer_append(paths, "", 1);
}

static uint64_t merge_number(uint64_t base, uint64_t ours, uint64_t theirs, enum fs_prefer prefer,
                             bool *clash)
{
    bool is_disputed = ours != base && theirs != base && ours != theirs;
    *clash |= is_disputed && prefer == PREFER_NEITHER;
    return ours == base || (is_disputed && prefer == PREFER_LIVE) ? theirs : ours;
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
static bool merge_directory(const struct inode *base, struct inode *ours, const struct inode *live,
                            enum fs_prefer prefer)
{
    const struct fs_attr *was = &base->attr;
    const struct fs_attr *theirs = &live->attr;
    struct fs_attr *attr = &ours->attr;
    bool clash = attr->links == 0 || theirs->links == 0;
    attr->mode = (uint32_t)merge_number(was->mode, attr->mode, theirs->mode, prefer, &clash);
    attr->uid = (uint32_t)merge_number(was->uid, attr->uid, theirs->uid, prefer, &clash);
    attr->gid = (uint32_t)merge_number(was->gid, attr->gid, theirs->gid, prefer, &clash);
    attr->parent = merge_number(was->parent, attr->parent, theirs->parent, PREFER_NEITHER, &clash);
    ours->name_hash =
        merge_number(base->name_hash, ours->name_hash, live->name_hash, PREFER_NEITHER, &clash);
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
            return result == -ESTALE ? review_conflict(review, moved, NULL) : result;
    }
    return 0;
}

int review_directory(const struct review *review, uint64_t ino, struct inode *merged)
{
    struct store_key key = inode_key(ino);
    if (store_is_same(review->base, review->op->view, &key))
        return inode_load(review->live, ino, merged);
    int result = inode_load(review->op->view, ino, merged);
    if (result != 0 || is_untouched(review->op->fs, review->base, review->live, ino))
        return result;
    struct inode base;
    struct inode live;
    result = inode_load(review->base, ino, &base);
    if (result == 0)
        result = inode_load(review->live, ino, &live);
    return result != 0 || merge_directory(&base, merged, &live, review->prefer) ? result : -ESTALE;
}

static int review_inode(const struct review *review, const struct store_key *key)
{
    uint64_t ino = key->owner;
    bool untouched = is_untouched(review->op->fs, review->base, review->live, ino);
    /* What only the transaction has changed can clash only as a part of a ring, which takes
     * entries. So a plain file need not be read. */
    struct store_key entries = {ino, &(const uint8_t){MEMBER_ENTRY}, 1};
    if (untouched && !store_may_have_members(review->op->view, &entries))
        return 0;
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
        return untouched ? 0 : review_conflict(review, ino, NULL);

    struct inode merged;
    result = review_directory(review, ino, &merged);
    if (result < 0)
        return result == -ESTALE ? review_conflict(review, ino, NULL) : result;
    if (!untouched)
        inode_put(review->op, &merged);
    bool moved = (!untouched || merged.attr.links > 0) && merged.attr.parent != base.attr.parent;
    return moved ? check_reaches_root(review, ino) : 0;
}

static int take_chunk(struct op *op, const struct view *from, const struct store_key *key)
{
    uint32_t present = store_blocks(from, key);
    uint32_t absent = bit_run(0, op->fs->chunk_bytes / STORE_BLOCK_BYTES) & ~present;
    if (absent != 0)
        batch_delete_blocks(&op->batch, op->view, key, absent);
    if (present == 0)
        return 0;
    uint8_t *bytes = malloc(op->fs->chunk_bytes);
    int result = bytes ? store_read(from, key, 0, bytes, op->fs->chunk_bytes) : -ENOMEM;
    if (result == 0)
        batch_put_blocks(&op->batch, op->view, key, present, bytes, blocks_pack(bytes, present),
                         false);
    free(bytes);
    return result;
}

int review_take(const struct review *review, const struct view *from, const struct store_key *key)
{
    struct op *op = review->op;
    int result = review->changes ? changes_add(review->changes, key) : 0;
    if (result < 0 || review->only_looks)
        return result;
    if (key_is(key, MEMBER_CHUNK))
        return take_chunk(op, from, key);
    struct buffer value = {0};
    result = store_get_all(from, key, &value);
    if (result == 0)
        batch_put(&op->batch, op->view, key, value.data, (uint32_t)value.length);
    else if (result == -ENOENT)
        batch_delete(&op->batch, op->view, key);
    buffer_free(&value);
    return result == -ENOENT ? 0 : result;
}

/* Both sides wrote it, but a side that ended up with what it began with has not changed it. */
static int review_member(const struct review *review, const struct store_key *key)
{
    int result = values_differ(review->base, key, review->live, key);
    if (result <= 0)
        return result;
    result = values_differ(review->base, key, review->op->view, key);
    if (result < 0 || (result > 0 && review->prefer == PREFER_TRANSACTION))
        return result < 0 ? result : 0;
    if (result == 0 || review->prefer == PREFER_LIVE)
        return review_take(review, review->live, key);
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    return review_conflict(review, key->owner, parse_entry(key, &hash, name) ? name : NULL);
}

static int review_key(void *context, const struct store_key *key)
{
    const struct review *review = context;
    int result = review->changes ? changes_add(review->changes, key) : 0;
    if (key_is(key, MEMBER_CHUNK) || key_is(key, MEMBER_ALIAS) || key->owner == ORPHANAGE)
        return result; /* the inode speaks for these */
    if (result < 0 || review->is_unopposed || preference_settles(review, key))
        return result;
    if (key->name_length == 0)
        return review_inode(review, key);
    return store_is_same(review->base, review->live, key) ? 0 : review_member(review, key);
}

static int review_all(struct review *review)
{
    const struct op *op = review->op;
    review->base = store_base(op->view);
    review->live = store_view(op->fs->container, LIVE_VIEW);
    if (!review->base)
        return -EINVAL;
    review->is_unopposed = store_is_unopposed(op->view);
    int result = review_reads(review);
    if (result == 0 && !review->is_unopposed)
        result = preference_plan(review);
    if (result == 0)
        result = store_scan_changes(op->view, review->base, review_key, review);
    if (result == 0)
        result = preference_apply(review);
    set_free(&review->settled_files);
    buffer_free(&review->losing_names);
    return result;
}

int fs_commit(struct fs *fs, struct view_id transaction, enum fs_prefer prefer,
              struct fs_changes *changes)
{
    struct op op;
    int result = op_begin_commit(&op, fs, transaction);
    if (result == 0)
        result = review_all(&(struct review){.op = &op, .prefer = prefer, .changes = changes});
    if (result == 0)
        result =
            store_commit(op.view, &op.batch, op_is_restore(&op) ? CAUSE_RESTORE : CAUSE_COMMIT);
    return op_end_write(&op, result, CLAIM_ADJUST); /* of a batch that is empty by now */
}

static int look(struct fs *fs, struct view_id transaction, struct review review)
{
    struct op op;
    int result = op_begin_read(&op, fs, transaction);
    review.op = &op;
    review.only_looks = true;
    if (result == 0)
        result = review_all(&review);
    batch_free(&op.batch);
    return op_end_read(&op, result);
}

int fs_conflicts(struct fs *fs, struct view_id transaction, enum fs_prefer prefer,
                 struct buffer *paths)
{
    return look(fs, transaction, (struct review){.prefer = prefer, .paths = paths});
}

int fs_foresee_commit(struct fs *fs, struct view_id transaction, enum fs_prefer prefer,
                      struct fs_changes *changes)
{
    return look(fs, transaction, (struct review){.prefer = prefer, .changes = changes});
}
