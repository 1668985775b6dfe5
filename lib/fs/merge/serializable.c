/* What counts as read in a serializable transaction, and what counts as a change to it.
 *
 * A lookup reads the name, and also the inode that it leads to, because the kernel then caches that
 * inode's attributes. For a directory's inode, only a change of mode, owner or group counts.
 * Otherwise a transaction could not even pass through a directory that another one adds a file to.
 * No name leads to the root, but every path passes through it, so it always counts as read. A
 * listing reads all directory entries, or all xattrs, including those that do not exist yet. */
#include "fs/merge/serializable.h"
#include "fs/layout/key.h"
#include "fs/merge/conflicts.h"
#include "fs/merge/rules.h"
#include "fs/times/renewal.h"
#include "fs/tree/compare.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

/* For an inode that the live tree has written: returns 1 if that counts as a change, 0 if not, or
 * an error. */
static int inode_has_changed(const struct merge *merge, uint64_t ino)
{
    struct inode base;
    struct inode live;
    int result = inode_load(merge->views[SIDE_BASE], ino, &base);
    if (result == -ESTALE)
        return 0;
    if (result == 0 && S_ISDIR(base.attr.mode))
        result = inode_load(merge->views[SIDE_LIVE], ino, &live);
    if (result != 0 || !S_ISDIR(base.attr.mode))
        return result == 0 || result == -ESTALE ? 1 : result;
    return base.attr.mode != live.attr.mode || base.attr.uid != live.attr.uid ||
           base.attr.gid != live.attr.gid;
}

/* Reports a conflict at an inode, or at a name in that directory if `name` is not NULL. */
static int report(struct merge *merge, uint64_t ino, const char *name)
{
    static const enum fs_side order[] = {SIDE_TRANSACTION, SIDE_LIVE, SIDE_BASE};
    struct buffer path = {0};
    int result = -ENOENT;
    for (size_t i = 0; i < TREES && result == -ENOENT; i++)
        result = inode_path(merge->op->fs, merge->views[order[i]], ino, &path);
    if (result == -ENOENT) {
        char number[32];
        snprintf(number, sizeof number, "(inode %" PRIu64 ")", ino);
        result = path_join(&path, 0, number);
    }
    if (result == 0 && (name || ino == FS_ROOT))
        result = path_join(&path, 0, name ? name : ".");
    if (merge_check(merge, result < 0 ? result : buffer_append(&path, "", 1))) {
        struct rule rule = {0};
        rules_add_path(merge, path.data, &rule);
        if (rule.preferred == NO_SIDE)
            conflict_report(
                merge, &(struct fs_conflict){.kind = CONFLICT_READ, .paths = {"", path.data, ""}});
    }
    buffer_free(&path);
    return merge->error;
}

/* Visits each object that the live tree has written since the begin. */
static int check_live_change(void *context, const struct store_key *key)
{
    struct merge *merge = context;
    const struct view *transaction = merge->op->view;
    struct store_key listing = kind_key(key->owner, key->name);
    int result = 0;
    if (key->name_length == 0) {
        if ((key->owner == FS_ROOT || store_has_read(transaction, key)) &&
            !is_untouched(merge->op->fs, merge->views[SIDE_BASE], merge->views[SIDE_LIVE],
                          key->owner))
            result = inode_has_changed(merge, key->owner);
    } else if ((key_is(key, MEMBER_DIRENT) || key_is(key, MEMBER_XATTR)) &&
               (store_has_read(transaction, key) || store_has_read(transaction, &listing))) {
        result = values_differ(merge->views[SIDE_BASE], key, merge->views[SIDE_LIVE], key);
    }
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    return result <= 0 ? result
                       : report(merge, key->owner, parse_dirent(key, &hash, name) ? name : NULL);
}

void check_read_set(struct merge *merge)
{
    if (op_is_serializable(merge->op))
        merge_check(merge, store_scan_changes(merge->views[SIDE_LIVE], merge->views[SIDE_BASE],
                                              check_live_change, merge));
}
