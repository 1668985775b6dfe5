/* Opening and closing a tree. */
#include "fs/core/op.h"
#include "fs/fs.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/posix/orphans.h"
#include "fs/times/opens.h"
#include "fs/times/renewal.h"
#include "fs/types.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

/* Creates the root directory of a new tree. If the root's inode is missing but its members exist,
 * the tree is damaged and not new, and is left for the check to repair. */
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
    if (!self || !(self->renewals = renewals_new()) ||
        !(self->recent_opens =
              recent_opens_new(store_env(store)->wall_ns(store_env(store)->context)))) {
        fs_close(self);
        return -ENOMEM;
    }
    self->store = store;
    self->chunk_bytes = store_value_max(store);
    store_lock_write(store);
    bool read_only = store_is_read_only(store);
    self->salvage = (struct salvage){read_only, owner};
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
    /* A store whose flash is worn out refuses those writes, but can still be read. */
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
    renewals_free(fs->renewals);
    free(fs->recent_opens);
    free(fs);
}

int fs_sync(struct fs *fs)
{
    return store_sync(fs->store);
}

struct fs_status fs_status(struct fs *fs, bool in_full)
{
    store_lock_read(fs->store);
    struct fs_status status = {.store = store_status_on_host(fs->store, in_full),
                               .versions = store_versions(fs->container),
                               .user_bytes_written = fs->user_bytes_written,
                               .read_only = store_is_read_only(fs->store)};
    store_unlock_read(fs->store);
    return status;
}
