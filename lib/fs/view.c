/* Snapshots, transactions and rollback, for callers that know views by id. */
#include "fs/internal.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Copies out what is known of a view that was looked up under the read lock, and unlocks. */
static int describe(struct fs *fs, const struct view *view, struct view_info *info)
{
    if (view)
        *info = *store_view_info(view);
    store_unlock_read(fs->store);
    return view ? 0 : -ENOENT;
}

int fs_find_view(struct fs *fs, enum view_kind kind, const char *name, struct view_info *info)
{
    store_lock_read(fs->store);
    int result = describe(fs, store_view_named(fs->container, name), info);
    return result == 0 && info->kind != kind ? -ENOENT : result;
}

int fs_next_view(struct fs *fs, struct view_id after, struct view_info *info)
{
    store_lock_read(fs->store);
    return describe(fs, store_view_after(fs->container, after), info);
}

int fs_find_undo(struct fs *fs, struct view_info *info)
{
    store_lock_read(fs->store);
    return describe(fs, store_undo_view(fs->container), info);
}

int fs_find_point(struct fs *fs, const char *point, struct view_info *info)
{
    int result = fs_find_view(fs, VIEW_SNAPSHOT, point, info);
    if (result == 0 || point[strspn(point, "0123456789")] != '\0')
        return result;
    struct view_id id = {strtoull(point, NULL, 10)};
    store_lock_read(fs->store);
    result = describe(fs, store_view(fs->container, id), info);
    return result == 0 && info->kind != VIEW_SNAPSHOT && info->kind != VIEW_UNDO ? -ENOENT : result;
}

int fs_snapshot(struct fs *fs, const char *name, struct view_id *id)
{
    store_lock_write(fs->store);
    int result = store_snapshot(fs->container, name, id);
    store_unlock_write(fs->store);
    return result;
}

int fs_begin(struct fs *fs, const char *name, struct view_id *id)
{
    store_lock_write(fs->store);
    int result = store_begin(fs->container, name, id);
    store_unlock_write(fs->store);
    return result;
}

static int act_on(struct fs *fs, struct view_id id, int (*act)(struct view *view))
{
    store_lock_write(fs->store);
    struct view *view = store_view(fs->container, id);
    int result = view ? act(view) : -ESTALE;
    store_unlock_write(fs->store);
    return result;
}

int fs_drop(struct fs *fs, struct view_id id)
{
    return act_on(fs, id, store_drop);
}

int fs_interrupt(struct fs *fs, struct view_id id)
{
    return act_on(fs, id, store_interrupt);
}

int changes_add(void *changes, const struct store_key *key)
{
    struct fs_changes *self = changes;
    if (key->name_length == 0)
        return buffer_append(&self->inos, &key->owner, sizeof key->owner);
    uint64_t hash;
    char name[FS_NAME_MAX + 1];
    if (!parse_entry(key, &hash, name))
        return 0;
    int result = buffer_append(&self->names, &key->owner, sizeof key->owner);
    return result < 0 ? result : buffer_append(&self->names, name, strlen(name) + 1);
}

void fs_changes_free(struct fs_changes *changes)
{
    buffer_free(&changes->inos);
    buffer_free(&changes->names);
}

int fs_rollback(struct fs *fs, struct view_id target, struct fs_changes *changes)
{
    store_lock_write(fs->store);
    struct view *view = store_view(fs->container, target);
    int result = -ESTALE;
    if (view)
        result =
            store_scan_changes(store_view(fs->container, LIVE_VIEW), view, changes_add, changes);
    if (result == 0)
        result = store_rollback(view);
    store_unlock_write(fs->store);
    return result;
}
