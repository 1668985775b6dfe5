/* Deciding whether a tree can take a delta.
 *
 * The live tree must be as the base is. It may have been written all the same: a mount frees
 * orphans, and a rollback to the base renews ctimes. */
#include "base/timespec.h"
#include "fs/delta/builder.h"
#include "fs/delta/lister.h"
#include "fs/delta/place.h"
#include "fs/layout/key.h"
#include "fs/layout/orphan.h"
#include "fs/tree/compare.h"

#include <errno.h>
#include <string.h>

struct comparison {
    struct op live, base;
    uint64_t ino; /* where the two differ */
    char name[FS_NAME_MAX + 1];
};

static bool is_alike(const struct inode *a, const struct inode *b)
{
    return a->attr.mode == b->attr.mode && a->attr.uid == b->attr.uid &&
           a->attr.gid == b->attr.gid && a->attr.links == b->attr.links &&
           a->attr.size == b->attr.size && same_time(a->attr.modified, b->attr.modified) &&
           a->inline_length == b->inline_length &&
           memcmp(a->inline_bytes, b->inline_bytes, a->inline_length) == 0;
}

/* Returns 1 if a user could see that the object differs, 0 if not, or an error. */
static int compare_object(void *context, const struct store_key *key)
{
    struct comparison *comparison = context;
    const struct view *live = comparison->live.view;
    const struct view *base = comparison->base.view;
    if (key->owner == ORPHAN_MARK_OWNER || key_is(key, MEMBER_ALIAS) ||
        store_is_same(live, base, key))
        return 0;
    struct inode is;
    struct inode was;
    uint64_t hash;
    comparison->ino = key->owner;
    if (!parse_dirent(key, &hash, comparison->name))
        comparison->name[0] = '\0';
    int result = delta_load(&comparison->live, key->owner, &is);
    if (result == 0)
        result = delta_load(&comparison->base, key->owner, &was);
    if (result != 0 || (is.attr.mode == 0 && was.attr.mode == 0))
        return result;
    return key->name_length == 0       ? !is_alike(&is, &was)
           : key_is(key, MEMBER_CHUNK) ? 1
                                       : values_differ(live, key, base, key);
}

static const char *newest_snapshot(const struct fs *fs)
{
    const struct view *view = store_view_before(fs->container, LIVE_VIEW);
    while (view && store_view_info(view)->kind != VIEW_SNAPSHOT)
        view = store_view_before(fs->container, store_view_info(view)->id);
    return view ? store_view_info(view)->name : NULL;
}

/* Names are cut short in messages, so that what follows them still fits. */
static int check_unchanged(struct fs *fs, struct view *base, struct error *error)
{
    struct comparison comparison = {
        .live = {.fs = fs, .view = store_view(fs->container, LIVE_VIEW)},
        .base = {.fs = fs, .view = base}};
    int result = store_scan_changes(comparison.live.view, base, compare_object, &comparison);
    if (result <= 0)
        return result;
    const char *name = store_view_info(base)->name;
    const char *newest = newest_snapshot(fs);
    if (strcmp(name, newest) != 0)
        return error_set(error, -ENOTEMPTY,
                         "its tree has changed since '%.80s', the stream's base; send with --since "
                         "its newest snapshot, '%.80s', or mount it and roll back to the base",
                         name, newest);
    return error_set(
        error, -ENOTEMPTY,
        "its tree has changed since '%.80s', the stream's base, as at %s; mount it, save those "
        "changes in a snapshot if you want them, and roll back to the base",
        name, place_text(&comparison.live, &comparison.base, comparison.ino, comparison.name).text);
}

static int check_empty(const struct fs *fs, struct error *error)
{
    const struct view *live = store_view(fs->container, LIVE_VIEW);
    if (!scan_members(live, FS_ROOT, MEMBER_DIRENT, 0, stop_at_once, NULL))
        return 0;
    return error_set(error, -ENOTEMPTY,
                     "already has files, and a full stream needs an empty tree; name a new image, "
                     "or send with --since a snapshot that both sides have");
}

static int refuse_base(const struct fs *fs, const char *name, struct error *error)
{
    const char *newest = newest_snapshot(fs);
    if (store_view_named(fs->container, name))
        return error_set(error, -ENOENT,
                         "its '%s' is not the stream's base, but another snapshot of that name; "
                         "send with --since one that both sides have, or in full to a new image",
                         name);
    if (!newest)
        return error_set(error, -ENOENT,
                         "lacks '%s', the stream's base; send that first, or send without --since",
                         name);
    return error_set(error, -ENOENT,
                     "lacks '%.160s', the stream's base; send that first, or send with --since a "
                     "snapshot that both sides have. Its newest is '%.160s'",
                     name, newest);
}

int build_admit(struct fs *fs, const struct fs_delta_header *header, struct view **base,
                struct error *error)
{
    const char *name = header->snapshot.name;
    *base = NULL;
    if (store_snapshot_by_uuid(fs->container, header->snapshot.uuid))
        return error_set(error, -EALREADY, "already has the snapshot '%s'", name);
    if (header->base_name[0] != '\0' &&
        !(*base = store_snapshot_by_uuid(fs->container, header->base)))
        return refuse_base(fs, header->base_name, error);
    if (store_view_named(fs->container, name))
        return error_set(error, -EEXIST,
                         "already has another snapshot or a transaction named '%s'; send a "
                         "snapshot of another name",
                         name);
    return *base ? check_unchanged(fs, *base, error) : check_empty(fs, error);
}

static int list_head(void *context, const struct store_key *key)
{
    return key->name_length == 0 && key->owner != ORPHAN_MARK_OWNER
               ? buffer_append(context, &key->owner, sizeof key->owner)
               : 0;
}

static int reset_times(struct fs_build *build, const struct view *base, uint64_t ino)
{
    struct inode is;
    struct inode was;
    int result = inode_load(base, ino, &was);
    if (result == 0)
        result = inode_load(build->op.view, ino, &is);
    if (result != 0 || is.attr.links == 0)
        return result == -ESTALE ? 0 : result;
    is.attr.accessed = was.attr.accessed;
    is.attr.changed = was.attr.changed;
    inode_put(&build->op, &is);
    return 0;
}

int build_reset(struct fs_build *build, const struct view *base)
{
    if (!base)
        return build_flush(build, scan_members(build->op.view, FS_ROOT, MEMBER_XATTR, 0,
                                               member_delete, &build->op));
    struct buffer list = {0};
    int result = store_scan_changes(build->base.view, base, list_head, &list);
    const uint64_t *inos = list.data;
    for (size_t i = 0; i < list.length / sizeof *inos && result == 0; i++)
        result = build_flush(build, reset_times(build, base, inos[i]));
    buffer_free(&list);
    return result;
}
