/* Rollback. The store switches the live view in one step, and this file adds the list of changes
 * and the new ctimes.
 *
 * Rewriting the inodes with new ctimes takes many batches, so a crash or a full store can cut it
 * short. The store covers for that with a ctime floor, which it writes with the rollback.
 * store_finish_rollback() deletes the floor if every inode was rewritten. */
#include "fs/core/op.h"
#include "fs/merge.h"
#include "fs/merge/changes.h"
#include "fs/times/renewal.h"

static int list_rollback(const struct op *op, struct fs_changes *changes)
{
    return store_scan_changes(store_view(op->fs->container, LIVE_VIEW), op->view, changes_add,
                              changes);
}

int fs_preview_rollback(struct fs *fs, struct view_id target, struct fs_changes *changes)
{
    struct op op;
    int result = op_begin_read(&op, fs, target);
    return op_end_read(&op, result < 0 ? result : list_rollback(&op, changes));
}

int fs_rollback(struct fs *fs, struct view_id target, bool renews_ctimes,
                struct fs_changes *changes)
{
    struct op op;
    store_lock_write(fs->store);
    struct view_id start = {store_versions(fs->container).current};
    int result = op_join(&op, fs, target);
    if (result == 0)
        result = list_rollback(&op, changes);
    if (result == 0)
        result = op_announce_switch(&op);
    if (result == 0)
        result = store_rollback(op.view, renews_ctimes, &op.batch);
    batch_free(&op.batch);
    if (result == 0 && renews_ctimes)
        store_finish_rollback(fs->container, renew_ctimes(fs, &changes->inos) == 0);
    if (result == 0)
        store_end_command(fs->container, start);
    store_unlock_write(fs->store);
    return result;
}
