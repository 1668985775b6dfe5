/* Opening a tree, and the frame around each call. */
#include "base/arith.h"
#include "fs/internal.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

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

static int check_writable(const struct op *op, bool commits)
{
    const struct view_info *view = store_view_info(op->view);
    bool writable = view->kind == VIEW_LIVE ||
                    (view->kind == VIEW_TRANSACTION && (!view->is_sealed || commits));
    return writable && !store_is_read_only(op->fs->store) ? 0 : -EROFS;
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
    /* The delete reserve is the live tree's: any number of transactions could ask for it. */
    if (result == 0 && claim == CLAIM_DELETE && store_base(op->view))
        claim = CLAIM_ADJUST;
    if (result == 0)
        result = store_apply(op->fs->store, &op->batch, claim);
    batch_free(&op->batch);
    store_unlock_write(op->fs->store);
    return result;
}

int fs_access(struct fs *fs, struct fs_ref ref, bool to_write)
{
    struct op op;
    struct store_key key = inode_key(ref.ino);
    int result = op_begin_read(&op, fs, ref.view);
    if (result == 0 && store_blocks(op.view, &key) == 0)
        result = -ESTALE;
    return op_end_read(&op, result == 0 && to_write ? check_writable(&op, false) : result);
}

static int make_root(struct fs *fs, struct fs_owner owner)
{
    struct op op;
    struct store_key key = inode_key(FS_ROOT);
    int result = op_begin_write(&op, fs, LIVE_VIEW);
    if (result == 0 && store_blocks(op.view, &key) == 0 &&
        !store_scan(op.view, &key, stop_at_once, NULL)) {
        struct inode root;
        inode_init(&root, FS_ROOT, S_IFDIR | 0755, owner, op.now);
        root.attr.parent = FS_ROOT;
        inode_put(&op, &root);
    }
    return op_end_write(&op, result, CLAIM_GROW);
}

int fs_open(struct store *store, const char *container, struct fs_owner owner, struct fs **fs)
{
    struct fs *self = calloc(1, sizeof *self);
    if (!self || !(self->live_uses = calloc(1, sizeof *self->live_uses))) {
        free(self);
        return -ENOMEM;
    }
    self->store = store;
    self->chunk_bytes = store_value_max(store);
    store_lock_write(store);
    bool read_only = store_is_read_only(store);
    self->salvages = read_only;
    self->owner = owner;
    self->container = store_find_container(store, container);
    int result = self->container ? 0
                 : read_only
                     ? -ENOENT
                     : store_create_container(store, container, USE_FILES, &self->container);
    if (result == 0 && store_container_use(self->container) != USE_FILES)
        result = -EMEDIUMTYPE;
    store_unlock_write(store);
    if (result == 0 && !read_only)
        result = make_root(self, owner);
    if (result == 0 && !read_only)
        result = orphans_reap_all(self);
    if (result == -EROFS && self->container && fs_status(self, false).store.log.is_worn_out)
        result = 0;
    if (result < 0) {
        fs_close(self);
        return result;
    }
    *fs = self;
    return 0;
}

int fs_explain_open(int result, struct error *error)
{
    if (result == -ENOENT)
        return error_set(error, result, "has no such container; a mount that can write makes one");
    if (result == -EMEDIUMTYPE)
        return error_set(error, result,
                         "that container holds a program's keys and values, not files");
    return result == -EMLINK ? error_set(error, result, "has as many containers as it can take")
                             : result;
}

void fs_close(struct fs *fs)
{
    if (!fs)
        return;
    buffer_free(&fs->renewals);
    free(fs->live_uses);
    free(fs);
}

int fs_sync(struct fs *fs)
{
    return store_sync(fs->store);
}

struct fs_status fs_status(struct fs *fs, bool in_full)
{
    store_lock_read(fs->store);
    struct fs_status status = {.store = store_status(fs->store, in_full),
                               .versions = store_versions(fs->container),
                               .user_bytes_written = fs->user_bytes_written,
                               .read_only = store_is_read_only(fs->store)};
    store_unlock_read(fs->store);
    return status;
}
