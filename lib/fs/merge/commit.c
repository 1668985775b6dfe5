/* Commit: the rules for what conflicts, and the calls that run the merge (see three_way.h).
 *
 * The units of conflict are the file and the name. If both the transaction and the live tree have
 * changed the same one since the begin, the commit is refused.
 *
 * A directory is not such a unit, and its two versions are merged. They conflict only if one side
 * removed it, if both changed the same xattr, or if they gave it different modes, owners or
 * locations. Two moves that are each valid can also combine into a cycle of directories that is cut
 * off from the root, and that is a conflict too. */
#include "fs/core/op.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/merge.h"
#include "fs/merge/changes.h"
#include "fs/merge/prefer.h"
#include "fs/merge/renewal.h"
#include "fs/merge/serializable.h"
#include "fs/merge/three_way.h"
#include "fs/tree/compare.h"
#include "fs/tree/path.h"
#include "fs/types.h"

#include <errno.h>
#include <sys/stat.h>

/* Finds the parent that a directory would have after the commit. */
static int merged_parent(const struct merge *merge, uint64_t ino, uint64_t *parent)
{
    struct inode base;
    struct inode side;
    int in_base = inode_load(merge->base, ino, &base);
    int result = inode_load(merge->op->view, ino, &side);
    if (in_base < 0 && in_base != -ESTALE)
        return in_base;
    if (result == -ESTALE || (result == 0 && in_base == 0 && side.attr.parent == base.attr.parent))
        result = inode_load(merge->live, ino, &side);
    if (result == 0)
        *parent = side.attr.parent;
    return result;
}

/* Reports a conflict if a moved directory would not be connected to the root after the commit. */
static int check_reaches_root(const struct merge *merge, uint64_t moved)
{
    struct cycle_detector cycle = {0};
    for (uint64_t ino = moved; ino != FS_ROOT;) {
        int result = cycle_detected(&cycle, ino) ? -ESTALE : merged_parent(merge, ino, &ino);
        if (result < 0)
            return result == -ESTALE ? merge_conflict(merge, moved, NULL) : result;
    }
    return 0;
}

/* Merges an inode that the transaction has written. */
static int merge_inode(const struct merge *merge, const struct store_key *key)
{
    uint64_t ino = key->owner;
    bool untouched = is_untouched(merge->op->fs, merge->base, merge->live, ino);
    /* If only the transaction has changed the inode, it can conflict only as part of a cycle of
     * directories. An inode without directory entries cannot be in one, so it need not be read. */
    struct store_key dirents = kind_key(ino, &(const uint8_t){MEMBER_DIRENT});
    if (untouched && !store_may_have_members(merge->op->view, &dirents))
        return 0;
    struct inode base;
    int result = inode_load(merge->base, ino, &base);
    if (result == -ESTALE)
        return 0; /* created in the transaction, under a number that no other view uses */
    if (result == -EBADMSG && inode_load(merge->op->view, ino, &base) == 0 &&
        !S_ISDIR(base.attr.mode))
        result = 0; /* for a file, only the type is needed, and the transaction has that */
    if (result < 0)
        return result;
    if (!S_ISDIR(base.attr.mode))
        return untouched ? 0 : merge_conflict(merge, ino, NULL);

    struct inode merged;
    result = merge_directory(merge, ino, &merged);
    if (result < 0)
        return result == -ESTALE ? merge_conflict(merge, ino, NULL) : result;
    if (!untouched)
        inode_put(merge->op, &merged);
    bool moved = (!untouched || merged.attr.links > 0) && merged.attr.parent != base.attr.parent;
    return moved ? check_reaches_root(merge, ino) : 0;
}

/* Merges a directory entry or an xattr that both sides have written. A side that ended up with the
 * value it began with has not changed it. */
static int merge_member(const struct merge *merge, const struct store_key *key)
{
    int result = values_differ(merge->base, key, merge->live, key);
    if (result <= 0)
        return result;
    result = values_differ(merge->base, key, merge->op->view, key);
    if (result < 0 || (result > 0 && merge->prefer == PREFER_TRANSACTION))
        return result < 0 ? result : 0;
    if (result == 0 || merge->prefer == PREFER_LIVE)
        return merge_take(merge, merge->live, key);
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    return merge_conflict(merge, key->owner, parse_dirent(key, &hash, name) ? name : NULL);
}

/* Visits each object that the transaction has written. */
static int merge_object(void *context, const struct store_key *key)
{
    const struct merge *merge = context;
    int result = merge->changes ? changes_add(merge->changes, key) : 0;
    if (key_is(key, MEMBER_CHUNK) || key_is(key, MEMBER_ALIAS) || key->owner == ORPHAN_MARK_OWNER)
        return result; /* these change only together with their inode, which is checked */
    if (result < 0 || merge->live_is_unchanged || preference_resolves(merge, key))
        return result;
    if (key->name_length == 0)
        return merge_inode(merge, key);
    return store_is_same(merge->base, merge->live, key) ? 0 : merge_member(merge, key);
}

static int merge_all(struct merge *merge)
{
    const struct op *op = merge->op;
    merge->base = store_base(op->view);
    merge->live = store_view(op->fs->container, LIVE_VIEW);
    if (!merge->base)
        return -EINVAL;
    merge->live_is_unchanged = store_live_is_unchanged_since(op->view);
    int result = merge_check_read_set(merge);
    if (result == 0 && !merge->live_is_unchanged)
        result = preference_plan(merge);
    if (result == 0)
        result = store_scan_changes(op->view, merge->base, merge_object, merge);
    if (result == 0)
        result = preference_apply(merge);
    preference_free(merge);
    return result;
}

int fs_commit(struct fs *fs, struct view_id transaction, enum fs_prefer prefer,
              struct fs_changes *changes)
{
    struct op op;
    int result = op_begin_commit(&op, fs, transaction);
    if (result == 0)
        result = merge_all(&(struct merge){.op = &op, .prefer = prefer, .changes = changes});
    if (result == 0)
        result =
            store_commit(op.view, &op.batch, op_is_restore(&op) ? CAUSE_RESTORE : CAUSE_COMMIT);
    return op_end_write(&op, result, CLAIM_ADJUST); /* store_commit() has emptied the batch */
}

/* Runs the merge under the read lock, for its lists of changes or conflicts, and discards the
 * batch. */
static int dry_run(struct fs *fs, struct view_id transaction, struct merge merge)
{
    struct op op;
    int result = op_begin_read(&op, fs, transaction);
    merge.op = &op;
    merge.is_dry_run = true;
    if (result == 0)
        result = merge_all(&merge);
    batch_free(&op.batch);
    return op_end_read(&op, result);
}

int fs_conflicts(struct fs *fs, struct view_id transaction, enum fs_prefer prefer,
                 struct buffer *paths)
{
    return dry_run(fs, transaction, (struct merge){.prefer = prefer, .paths = paths});
}

int fs_preview_commit(struct fs *fs, struct view_id transaction, enum fs_prefer prefer,
                      struct fs_changes *changes)
{
    return dry_run(fs, transaction, (struct merge){.prefer = prefer, .changes = changes});
}
