/* Beginning and ending an op. */
#include "fs/core/op.h"
#include "base/timespec.h"

#include <errno.h>

struct timespec fs_now(const struct fs *fs)
{
    const struct env *env = store_env(fs->store);
    return time_of(env->wall_ns(env->context));
}

int op_join(struct op *op, struct fs *fs, struct view_id view)
{
    *op = (struct op){.fs = fs, .view = store_view(fs->container, view)};
    return op->view ? 0 : -ESTALE;
}

int op_begin_read(struct op *op, struct fs *fs, struct view_id view)
{
    store_lock_read(fs->store);
    return op_join(op, fs, view);
}

int op_end_read(struct op *op, int result)
{
    store_unlock_read(op->fs->store);
    return result;
}

/* A sealed transaction is writable only for its commit. */
static int check_writable(const struct op *op, bool commits)
{
    const struct view_info *view = store_view_info(op->view);
    bool writable = (view->kind == VIEW_LIVE && (!op->fs->on_switch || commits)) ||
                    (view->kind == VIEW_TRANSACTION && (!view->is_sealed || commits));
    return writable && !store_is_read_only(op->fs->store) ? 0 : -EROFS;
}

int op_check_writable(const struct op *op)
{
    return check_writable(op, false);
}

static int begin_write(struct op *op, struct fs *fs, struct view_id view, bool commits)
{
    store_lock_write(fs->store);
    int result = op_join(op, fs, view);
    if (result < 0)
        return result;
    op->now = fs_now(fs);
    return check_writable(op, commits);
}

int op_begin_write(struct op *op, struct fs *fs, struct view_id view)
{
    return begin_write(op, fs, view, false);
}

int op_begin_commit(struct op *op, struct fs *fs, struct view_id transaction)
{
    return begin_write(op, fs, transaction, true);
}

int op_end_write(struct op *op, int result, enum store_claim claim)
{
    /* Only the live tree may use the space that is reserved for deleting, because any number of
     * transactions could each delete the same objects. */
    if (result == 0 && claim == CLAIM_DELETE && store_base(op->view))
        claim = CLAIM_ADJUST;
    if (result == 0)
        result = store_apply(op->fs->store, &op->batch, claim);
    batch_free(&op->batch);
    store_unlock_write(op->fs->store);
    return result;
}

void fs_follow(struct fs *fs, fs_switch_hook *hook, void *context)
{
    store_lock_write(fs->store);
    fs->on_switch = hook;
    fs->on_switch_context = context;
    store_unlock_write(fs->store);
}

int op_announce_switch(struct op *op)
{
    const struct fs *fs = op->fs;
    struct view_id point = {store_versions(fs->container).current};
    return fs->on_switch
               ? fs->on_switch(fs->on_switch_context, store_view_info(op->view), point, &op->batch)
               : 0;
}
