#include "src/tree/submounts.h"

#include "api/query.h"
#include "api/vofs.h"
#include "base/buffer.h"
#include "base/console.h"
#include "base/mounts.h"
#include "fs/reserved.h"
#include "src/cli/paths.h"
#include "src/tree/differences.h"
#include "src/tree/views.h"

#include <errno.h>
#include <stdbool.h>

struct search {
    struct mount_entry tree;
    struct buffer *paths;
};

static int add_if_inside(void *context, const struct mount_entry *entry)
{
    struct search *search = context;
    const char *rest = path_within(entry->path, search->tree.path);
    bool is_inside = entry->parent_id == search->tree.id && rest && rest[0] != '\0' &&
                     !path_within(rest, "/" FS_CONTROL_NAME);
    return is_inside ? paths_add_topmost(search->paths, entry->path) : 0;
}

int submounts_list(const char *root, struct buffer *paths)
{
    struct search search = {.paths = paths};
    int result = mounts_find_at(root, &search.tree);
    return result < 0 ? result : mounts_visit(add_if_inside, &search);
}

/* Returns whether committing the transaction would change anything at or below the mount point
 * `point`, or replace a directory above it. `point` is relative to the top of the tree, like the
 * paths of a diff. */
static bool disturbs(const struct vofs_mount *mount, const char *name,
                     const struct differences *differences, const char *point)
{
    for (size_t i = 0; i < differences->count; i++) {
        const struct fs_difference *item = &differences->items[i];
        if (path_within(item->path, point) ||
            (item->new_path && path_within(item->new_path, point)))
            return true;
    }
    return query_once(mount, (const char *[]){"replaces", name, point, NULL}, NULL) == -EBUSY;
}

const char *submounts_find_disturbed(const struct vofs_mount *mount, const struct buffer *paths,
                                     const char *name, const struct differences *differences)
{
    const char *path = NULL;
    do
        path = paths_next(paths, path);
    while (path &&
           !disturbs(mount, name, differences, path_within(path, mount_views_root(mount)) + 1));
    return path;
}

bool submounts_allow_commit(const struct vofs_mount *mount, const char *name)
{
    struct buffer paths = {0};
    struct differences differences = {0};
    const char *path = NULL;
    if (submounts_list(mount_views_root(mount), &paths) == 0 && paths.length > 0 &&
        has_view(mount, NAME_OF_TRANSACTION, name) &&
        differences_fetch(mount, name, NULL, &differences) == 0)
        path = submounts_find_disturbed(mount, &paths, name, &differences);
    bool spares = path == NULL;
    if (!spares)
        console_error(path,
                      "is a mount point that the transaction moves, replaces or writes beneath, so "
                      "that is not committed, and stays open; unmount it, then commit with 'vofs "
                      "txn commit'");
    differences_free(&differences);
    buffer_free(&paths);
    return spares;
}
