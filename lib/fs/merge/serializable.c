/* What counts as read in a serializable transaction, and what counts as a change to it.
 *
 * A lookup reads the name, and also the inode that it leads to, because the kernel then caches that
 * inode's attributes. For a directory's inode, only a change of mode, owner or group counts.
 * Otherwise a transaction could not even pass through a directory that another one adds a file to.
 * No name leads to the root, but every path passes through it, so it always counts as read. A
 * listing reads all directory entries, or all xattrs, including those that do not exist yet. */
#include "fs/merge/serializable.h"
#include "fs/core/op.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/merge/renewal.h"
#include "fs/merge/three_way.h"
#include "fs/tree/compare.h"
#include "fs/types.h"

#include <errno.h>
#include <sys/stat.h>

/* For an inode that the live tree has written: returns 1 if that counts as a change, 0 if not, or
 * an error. */
static int inode_has_changed(const struct merge *merge, uint64_t ino)
{
    struct inode base;
    struct inode live;
    int result = inode_load(merge->base, ino, &base);
    if (result == -ESTALE)
        return 0;
    if (result == 0 && S_ISDIR(base.attr.mode))
        result = inode_load(merge->live, ino, &live);
    if (result != 0 || !S_ISDIR(base.attr.mode))
        return result == 0 || result == -ESTALE ? 1 : result;
    return base.attr.mode != live.attr.mode || base.attr.uid != live.attr.uid ||
           base.attr.gid != live.attr.gid;
}

/* Visits each object that the live tree has written since the begin. */
static int check_live_change(void *context, const struct store_key *key)
{
    const struct merge *merge = context;
    const struct view *transaction = merge->op->view;
    struct store_key listing = kind_key(key->owner, key->name);
    int result = 0;
    if (key->name_length == 0) {
        if ((key->owner == FS_ROOT || store_has_read(transaction, key)) &&
            !is_untouched(merge->op->fs, merge->base, merge->live, key->owner))
            result = inode_has_changed(merge, key->owner);
    } else if ((key_is(key, MEMBER_DIRENT) || key_is(key, MEMBER_XATTR)) &&
               (store_has_read(transaction, key) || store_has_read(transaction, &listing))) {
        result = values_differ(merge->base, key, merge->live, key);
    }
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    return result <= 0
               ? result
               : merge_conflict(merge, key->owner, parse_dirent(key, &hash, name) ? name : NULL);
}

int merge_check_read_set(struct merge *merge)
{
    return op_is_serializable(merge->op)
               ? store_scan_changes(merge->live, merge->base, check_live_change, merge)
               : 0;
}
