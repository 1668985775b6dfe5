/* Finding, making and ending views: the store's calls, wrapped in its lock. */
#include "fs/views.h"
#include "base/datetime.h"
#include "fs/core/op.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* Ends a lookup: copies the view's info, and releases the read lock that the caller took. Fails
 * with -ENOENT if `view` is NULL. */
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

int fs_find_undo(struct fs *fs, enum point_cause cause, struct view_info *info)
{
    store_lock_read(fs->store);
    return describe(fs, store_undo_view(fs->container, cause), info);
}

int fs_describe_view(struct fs *fs, struct view_id id, struct view_info *info)
{
    store_lock_read(fs->store);
    return describe(fs, store_view(fs->container, id), info);
}

static bool is_version(const char *text)
{
    return text[strspn(text, "0123456789")] == '\0';
}

int fs_find_point(struct fs *fs, const char *point, struct view_info *info)
{
    if (fs_find_view(fs, VIEW_SNAPSHOT, point, info) == 0)
        return 0;
    if (is_version(point)) {
        int result = fs_describe_view(fs, (struct view_id){strtoull(point, NULL, 10)}, info);
        return result == 0 && (info->kind == VIEW_SNAPSHOT || info->kind == VIEW_POINT) ? 0
                                                                                        : -ENOENT;
    }
    const struct env *env = store_env(fs->store);
    int64_t ns;
    bool is_relative = datetime_is_relative(point);
    if (!datetime_parse(point, is_relative ? 0 : env->wall_ns(env->context), &ns))
        return -ENOENT;
    store_lock_read(fs->store);
    struct view *view =
        is_relative ? store_view_of_age(fs->container, ns == INT64_MIN ? INT64_MAX : -ns) : NULL;
    int result = !is_relative ? store_view_at_time(fs->container, ns, &view) : view ? 0 : -ERANGE;
    (void)describe(fs, view, info);
    return result;
}

int fs_find_shelved(struct fs *fs, const char *name, struct view_info *info)
{
    store_lock_read(fs->store);
    const struct view *view = store_shelved_named(fs->container, name);
    if (!view && is_version(name))
        view = store_view(fs->container, (struct view_id){strtoull(name, NULL, 10)});
    return describe(fs, view && store_view_info(view)->kind == VIEW_SHELVED ? view : NULL, info);
}

int fs_find_any_view(struct fs *fs, const char *name, struct view_info *info)
{
    store_lock_read(fs->store);
    if (describe(fs, store_view_named(fs->container, name), info) == 0)
        return 0;
    return fs_find_shelved(fs, name, info) == 0 ? 0 : fs_find_point(fs, name, info);
}

int fs_create_view(struct fs *fs, const struct view_request *request, struct view_id *id)
{
    store_lock_write(fs->store);
    int result = store_create_view(fs->container, request, id);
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

int fs_shelve(struct fs *fs, struct view_id id)
{
    return act_on(fs, id, store_shelve);
}

int fs_reopen(struct fs *fs, struct view_id id)
{
    return act_on(fs, id, store_reopen);
}

int fs_seal(struct fs *fs, struct view_id id, bool is_sealed)
{
    store_lock_write(fs->store);
    struct view *view = store_view(fs->container, id);
    if (view)
        store_seal(view, is_sealed);
    store_unlock_write(fs->store);
    return view ? 0 : -ESTALE;
}

int fs_pin(struct fs *fs, struct view_id id, bool pinned)
{
    store_lock_write(fs->store);
    struct view *view = store_view(fs->container, id);
    if (view)
        store_pin(view, pinned);
    store_unlock_write(fs->store);
    return view ? 0 : -ESTALE;
}

void fs_count_reader(struct fs *fs, struct view_id id, bool is_added)
{
    store_lock_read(fs->store);
    struct view *view = store_view(fs->container, id);
    if (view)
        store_count_reader(view, is_added);
    store_unlock_read(fs->store);
}

uint64_t fs_view_bytes(struct fs *fs, struct view_id id)
{
    store_lock_read(fs->store);
    const struct view *view = store_view(fs->container, id);
    uint64_t bytes = view ? store_view_bytes(view) : 0;
    store_unlock_read(fs->store);
    return bytes;
}

int fs_holdings(struct fs *fs, struct store_holdings *holdings)
{
    store_lock_read(fs->store);
    int result = store_holdings(fs->container, holdings);
    store_unlock_read(fs->store);
    return result;
}

static int act_on_container(struct fs *fs, int (*act)(struct container *container))
{
    store_lock_write(fs->store);
    int result = act(fs->container);
    store_unlock_write(fs->store);
    return result;
}

int fs_keep_history(struct fs *fs)
{
    return act_on_container(fs, store_keep_history);
}

int fs_drop_history(struct fs *fs)
{
    return act_on_container(fs, store_drop_history);
}

bool fs_is_end_point(struct fs *fs, struct view_id id)
{
    store_lock_read(fs->store);
    const struct view *view = store_view(fs->container, id);
    bool is_end = view && store_is_end_point(view);
    store_unlock_read(fs->store);
    return is_end;
}

bool fs_expired_point(struct fs *fs, uint32_t index, struct view_info *point, int64_t *dropped_ns)
{
    store_lock_read(fs->store);
    bool found = store_expired_point(fs->container, index, point, dropped_ns);
    store_unlock_read(fs->store);
    return found;
}
