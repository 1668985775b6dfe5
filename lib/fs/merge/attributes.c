#include "fs/merge/attributes.h"
#include "base/timespec.h"
#include "fs/merge/rules.h"
#include "fs/tree/compare.h"

#include <errno.h>

struct sides {
    struct inode inodes[TREES];
    bool has_base;
    bool prefers_live;
    bool clashes;
};

static uint32_t merge_number(struct sides *sides, uint32_t base, uint32_t ours, uint32_t theirs)
{
    if (sides->has_base && (ours == base || theirs == base))
        return ours == base ? theirs : ours;
    sides->clashes |= ours != theirs;
    return sides->prefers_live ? theirs : ours;
}

/* Returns the time of the side that changed it, or the later one if both did. */
static struct timespec merge_time(const struct sides *sides, struct timespec base,
                                  struct timespec ours, struct timespec theirs)
{
    if (sides->has_base && (same_time(ours, base) || same_time(theirs, base)))
        return same_time(ours, base) ? theirs : ours;
    bool ours_later =
        ours.tv_sec != theirs.tv_sec ? ours.tv_sec > theirs.tv_sec : ours.tv_nsec > theirs.tv_nsec;
    return ours_later ? ours : theirs;
}

/* Sets `*side` to a view that has the directory, the live tree if possible. Returns false if both
 * sides have it and the plan keeps neither's, so that there is something to merge. */
static bool find_only_source(const struct node *directory, enum fs_side *side)
{
    const uint64_t *inos = directory->inos;
    *side = directory->winner;
    if (directory->kept_by != 0 && inos[*side] != 0)
        return true;
    *side = inos[SIDE_LIVE] != 0          ? SIDE_LIVE
            : inos[SIDE_TRANSACTION] != 0 ? SIDE_TRANSACTION
            : inos[SIDE_BASE] != 0        ? SIDE_BASE
                                          : SIDE_SCRATCH;
    return inos[SIDE_LIVE] == 0 || inos[SIDE_TRANSACTION] == 0;
}

bool attributes_merge(struct merge *merge, const struct node *directory, struct inode *merged)
{
    enum fs_side source;
    struct sides sides = {.prefers_live = directory->winner == SIDE_LIVE};
    bool is_only = find_only_source(directory, &source);
    if (!side_load(merge, source, directory->inos[source], merged)) {
        merge_check(merge, -EBADMSG);
        return true;
    }
    if (is_only || !side_load(merge, SIDE_TRANSACTION, directory->inos[SIDE_TRANSACTION],
                              &sides.inodes[SIDE_TRANSACTION]))
        return true;
    sides.has_base =
        side_load(merge, SIDE_BASE, directory->inos[SIDE_BASE], &sides.inodes[SIDE_BASE]);
    const struct fs_attr *base = &sides.inodes[SIDE_BASE].attr;
    const struct fs_attr *ours = &sides.inodes[SIDE_TRANSACTION].attr;
    struct fs_attr *attr = &merged->attr;
    attr->mode = merge_number(&sides, base->mode, ours->mode, attr->mode);
    attr->uid = merge_number(&sides, base->uid, ours->uid, attr->uid);
    attr->gid = merge_number(&sides, base->gid, ours->gid, attr->gid);
    attr->accessed = merge_time(&sides, base->accessed, ours->accessed, attr->accessed);
    attr->modified = merge_time(&sides, base->modified, ours->modified, attr->modified);
    attr->changed = merge_time(&sides, base->changed, ours->changed, attr->changed);
    return !sides.clashes;
}

struct xattr_walk {
    struct merge *merge;
    const struct node *directory;
    enum fs_side scanned;
    xattr_visitor *visit;
    void *context;
};

static struct store_key key_on(const struct xattr_walk *walk, enum fs_side side,
                               const struct store_key *key)
{
    return (struct store_key){walk->directory->inos[side], key->name, key->name_length};
}

/* The inode whose xattrs are visited in a view. One that the view has removed still has some. */
static uint64_t scanned_ino(const struct node *directory, enum fs_side side)
{
    return directory->inos[side] != 0 ? directory->inos[side] : directory->ino;
}

static bool differs(const struct xattr_walk *walk, enum fs_side a, enum fs_side b,
                    const struct store_key *key)
{
    struct store_key in_a = key_on(walk, a, key);
    struct store_key in_b = key_on(walk, b, key);
    int result = values_differ(walk->merge->views[a], &in_a, walk->merge->views[b], &in_b);
    return merge_check(walk->merge, result) && result > 0;
}

/* In a directory that both sides have kept, even two equal changes clash, as two equal writes to a
 * file do, unless the merge goes by path. */
static int visit_xattr(void *context, const struct store_key *key)
{
    const struct xattr_walk *walk = context;
    const struct node *directory = walk->directory;
    const struct view *const *views = walk->merge->views;
    for (enum fs_side earlier = SIDE_BASE; earlier < walk->scanned; earlier++) {
        struct store_key seen = {scanned_ino(directory, earlier), key->name, key->name_length};
        if (views[earlier] && store_blocks(views[earlier], &seen) != 0)
            return 0;
    }
    enum fs_side source;
    bool clashes = false;
    if (!find_only_source(directory, &source) && differs(walk, SIDE_BASE, SIDE_TRANSACTION, key)) {
        clashes = differs(walk, SIDE_BASE, SIDE_LIVE, key) &&
                  ((directory->inos[SIDE_TRANSACTION] == directory->inos[SIDE_LIVE] &&
                    !rules_at(walk->merge, directory->location).is_by_path) ||
                   differs(walk, SIDE_TRANSACTION, SIDE_LIVE, key));
        source = clashes && directory->winner == SIDE_LIVE ? SIDE_LIVE : SIDE_TRANSACTION;
    }
    struct store_key merged = key_on(walk, source, key);
    walk->visit(walk->context, views[source], &merged, clashes);
    return walk->merge->error;
}

void attributes_visit_xattrs(struct merge *merge, const struct node *directory,
                             xattr_visitor *visit, void *context)
{
    struct xattr_walk walk = {merge, directory, SIDE_BASE, visit, context};
    for (; walk.scanned < SIDES; walk.scanned++)
        if (merge->views[walk.scanned])
            scan_members(merge->views[walk.scanned], scanned_ino(directory, walk.scanned),
                         MEMBER_XATTR, 0, visit_xattr, &walk);
}

bool attributes_are_changed(struct merge *merge, const struct node *directory, enum fs_side side)
{
    struct inode was;
    struct inode is;
    return side_load(merge, SIDE_BASE, directory->inos[SIDE_BASE], &was) &&
           side_load(merge, side, directory->inos[side], &is) &&
           side_differs(merge, &was, side, &is);
}
