/* What the planner of a merge needs to begin: a scratch view, and where the transaction has made
 * changes. */
#include "base/set.h"
#include "fs/core/op.h"
#include "fs/merge.h"
#include "fs/tree/changed.h"
#include "fs/tree/path.h"
#include "store/public/change_feed.h"

#include <errno.h>

int fs_begin_plan(struct fs *fs, struct view_id transaction, struct fs_plan *plan)
{
    struct op op;
    *plan = (struct fs_plan){0};
    int result = op_begin_commit(&op, fs, transaction);
    if (result == 0 && !store_base(op.view))
        result = -EINVAL;
    if (result == 0) {
        plan->base = store_view_info(op.view)->base;
        plan->begun = store_next_lsn(fs->store);
        result = store_create_view(fs->container, &(struct view_request){.is_transaction = true},
                                   &plan->scratch);
    }
    if (result == 0)
        plan->live = store_view_info(store_view(fs->container, plan->scratch))->base;
    return op_end_write(&op, result, CLAIM_ADJUST);
}

static int append_path(const struct op *op, uint64_t ino, struct buffer *paths)
{
    int result = inode_path(op->fs, op->view, ino, paths);
    if (result == -ENOENT)
        result = inode_path(op->fs, store_base(op->view), ino, paths);
    return result == 0         ? buffer_append_text(paths, ino == FS_ROOT ? "." : "")
           : result == -ENOENT ? 0
                               : result;
}

int fs_list_changed_directories(struct fs *fs, struct view_id transaction, struct buffer *paths)
{
    struct op op;
    struct set directories = {0};
    int result = op_begin_read(&op, fs, transaction);
    if (result == 0)
        result = store_base(op.view) ? list_changed_directories(fs, op.view, store_base(op.view),
                                                                false, &directories)
                                     : -EINVAL;
    for (size_t i = 0; i < directories.slot_count && result == 0; i++)
        if (directories.slots[i] != 0)
            result = append_path(&op, directories.slots[i], paths);
    set_free(&directories);
    return op_end_read(&op, result);
}
