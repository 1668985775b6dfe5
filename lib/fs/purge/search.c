#include "fs/purge/search.h"
#include "base/path_pattern.h"
#include "fs/layout/dirent.h"
#include "fs/layout/inode.h"
#include "fs/layout/key.h"
#include "fs/purge/nameless.h"
#include "fs/tree/names.h"
#include "fs/tree/path.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* --- The plan --- */

int purge_plan_add_path(struct fs_purge_plan *plan, struct fs_purged_path item, const char *path)
{
    item.path_at = plan->text.length;
    int result = buffer_append_text(&plan->text, path);
    return result < 0 ? result : buffer_append(&plan->paths, &item, sizeof item);
}

int purge_plan_refuse(struct fs_purge_plan *plan, int error, const char *path)
{
    return buffer_append_text(&plan->obstacle, path) < 0 ? -ENOMEM : error;
}

static int compare_paths(const void *a, const void *b, void *text)
{
    return strcmp((char *)text + ((const struct fs_purged_path *)a)->path_at,
                  (char *)text + ((const struct fs_purged_path *)b)->path_at);
}

void purge_plan_sort(struct fs_purge_plan *plan)
{
    if (plan->paths.length > 0)
        qsort_r(plan->paths.data, plan->paths.length / sizeof(struct fs_purged_path),
                sizeof(struct fs_purged_path), compare_paths, plan->text.data);
}

/* --- One view --- */

/* A name in a directory, or with an empty one all of its names. */
struct task {
    uint64_t directory;
    size_t name_at; /* in the walk's `names` */
};

struct walk {
    struct purge_search *search;
    struct op op;
    struct buffer tasks; /* struct task */
    struct buffer names;
    struct buffer orphans; /* uint64_t */
    uint64_t directory;    /* of the present task, or 0 */
    struct buffer path;    /* starts with that directory's */
    size_t directory_length;
};

static int add_task(struct walk *walk, uint64_t directory, const char *name)
{
    struct task task = {directory, walk->names.length};
    int result = buffer_append_text(&walk->names, name);
    return result < 0 ? result : buffer_append(&walk->tasks, &task, sizeof task);
}

bool purge_search_spares(const struct purge_search *search, const struct view *view, uint64_t ino)
{
    const char *name = search->request->spared_xattr;
    struct member_key member;
    return name && store_blocks(view, xattr_key(&member, ino, name)) != 0;
}

static int add_match(struct walk *walk, struct directory_entry dirent, const char *path)
{
    struct purge_search *search = walk->search;
    if (purge_search_spares(search, walk->op.view, dirent.ino))
        return 0;
    int result = set_add(&search->found, dirent.ino);
    struct fs_purged_path item = {.ino = dirent.ino, .is_directory = dirent.type == S_IFDIR};
    return result < 0 ? result : purge_plan_add_path(search->plan, item, path);
}

/* Looks at one name of the present directory. A directory is entered only from its own parent, so
 * even a damaged tree has no cycle. */
static int visit_name(struct walk *walk, const char *name)
{
    const struct path_filter *filter = &walk->search->filter;
    walk->path.length = walk->directory_length;
    if (path_join(&walk->path, 0, name) < 0 || buffer_append(&walk->path, "", 1) < 0)
        return -ENOMEM;
    const char *path = walk->path.data;
    bool matches = path_filter_includes(filter, path);
    if (!matches && filter->included.globs.length == 0 && !path_filter_reaches_into(filter, path))
        return 0;
    struct member_key member;
    struct directory_entry dirent;
    int result = dirent_load(walk->op.view, dirent_key(&member, walk->op.fs, walk->directory, name),
                             &dirent);
    if (result == 0 && matches)
        result = add_match(walk, dirent, path);
    if (result < 0 || dirent.type != S_IFDIR)
        return result == -ENOENT ? -EBADMSG : result;
    struct inode directory;
    result = dirent_load_target(&walk->op, walk->directory, &dirent, &directory);
    return result < 0 ? result : add_task(walk, dirent.ino, "");
}

static int visit_dirent(void *context, const struct store_key *key)
{
    char name[FS_NAME_MAX + 1];
    return parse_dirent(key, &(uint64_t){0}, name) ? visit_name(context, name) : 0;
}

static int run_task(struct walk *walk, struct task task)
{
    if (task.directory != walk->directory) {
        walk->path.length = 0;
        int result = inode_path(walk->op.fs, walk->op.view, task.directory, &walk->path);
        if (result < 0)
            return result == -ENOENT ? -EBADMSG : result;
        walk->directory = task.directory;
        walk->directory_length = walk->path.length;
    }
    const char *name = (const char *)walk->names.data + task.name_at;
    if (name[0] != '\0')
        return visit_name(walk, strdupa(name));
    int result = set_add(&walk->search->directories, task.directory);
    return result < 0
               ? result
               : scan_members(walk->op.view, task.directory, MEMBER_DIRENT, 0, visit_dirent, walk);
}

/* A change in any other directory cannot matter. If that directory has come to matter, a changed
 * name above it leads there. */
static int take_change(void *context, const struct store_key *key)
{
    struct walk *walk = context;
    char name[FS_NAME_MAX + 1];
    uint64_t number;
    if (key->owner == ORPHAN_MARK_OWNER && parse_numbered(key, MEMBER_ORPHAN, &number) &&
        store_blocks(walk->op.view, key) != 0)
        return buffer_append(&walk->orphans, &number, sizeof number);
    return set_has(&walk->search->directories, key->owner) && parse_dirent(key, &number, name) &&
                   store_blocks(walk->op.view, key) != 0
               ? add_task(walk, key->owner, name)
               : 0;
}

static int search_view(struct purge_search *search, struct view *view, const struct view *before)
{
    struct walk walk = {.search = search, .op = {.fs = search->fs, .view = view, .is_peek = true}};
    int result = before
                     ? store_scan_changes(view, before, take_change, &walk)
                     : scan_members(view, ORPHAN_MARK_OWNER, MEMBER_ORPHAN, 0, take_change, &walk);
    if (result == 0 && !before)
        result = add_task(&walk, FS_ROOT, "");
    buffer_sort(&walk.tasks, sizeof(struct task));
    for (size_t i = 0; result == 0 && i < walk.tasks.length / sizeof(struct task); i++)
        result = run_task(&walk, ((const struct task *)walk.tasks.data)[i]);
    const uint64_t *orphans = walk.orphans.data;
    for (size_t i = 0; result == 0 && i < walk.orphans.length / sizeof *orphans; i++)
        result = purge_consider_orphan(search, view, orphans[i]);
    buffer_free(&walk.tasks);
    buffer_free(&walk.names);
    buffer_free(&walk.orphans);
    buffer_free(&walk.path);
    return result;
}

/* --- All views --- */

static int add_view(struct purge_search *search, const struct view *view)
{
    return view ? buffer_append(&search->views, &view, sizeof(struct view *)) : 0;
}

static int list_views(struct purge_search *search)
{
    const struct container *container = search->fs->container;
    int result = 0;
    for (const struct view *view = store_view_after(container, LIVE_VIEW); view && result == 0;
         view = store_view_after(container, store_view_info(view)->id))
        if ((result = add_view(search, store_base(view))) == 0)
            result = add_view(search, view);
    return result < 0 ? result : add_view(search, store_view(container, LIVE_VIEW));
}

static int search_views(struct purge_search *search)
{
    int result = 0;
    set_free(&search->directories);
    for (size_t i = 0; result == 0 && purge_search_view(search, i); i++)
        result = search_view(search, purge_search_view(search, i),
                             i > 0 ? purge_search_view(search, i - 1) : NULL);
    purge_plan_sort(search->plan);
    return result;
}

static bool has_found_path(const struct fs_purge_plan *plan, const char *path)
{
    const struct fs_purged_path *all = plan->paths.data;
    for (size_t low = 0, high = plan->paths.length / sizeof *all; low < high;) {
        size_t middle = (low + high) / 2;
        int order = strcmp(path, (const char *)plan->text.data + all[middle].path_at);
        if (order == 0)
            return true;
        *(order < 0 ? &high : &low) = order < 0 ? middle : middle + 1;
    }
    return false;
}

static bool has_found_match(const struct fs_purge_plan *plan, const char *path)
{
    const struct path_pattern pattern = {path, strchr(path, '\0') + 1};
    const struct fs_purged_path *all = plan->paths.data;
    for (size_t i = 0; pattern.glob[0] != '\0' && i < plan->paths.length / sizeof *all; i++)
        if (path_pattern_matches(&pattern, (const char *)plan->text.data + all[i].path_at))
            return true;
    return false;
}

static bool is_known(const struct purge_search *search, const char *path)
{
    return has_found_path(search->plan, path) || purge_path_has_trace(search, path);
}

int purge_search_run(struct purge_search *search)
{
    const struct buffer *patterns = search->request->patterns;
    int result = patterns->length > 0 ? list_views(search) : -EINVAL;
    for (const char *path = NULL; result == 0 && (path = path_pattern_next(patterns, path));)
        result = path[0] == '\0' ? purge_plan_refuse(search->plan, -EEXIST, ".")
                                 : path_filter_add_literal(&search->filter, path);
    if (result == 0)
        result = search_views(search);
    for (const char *path = NULL; result == 0 && (path = path_pattern_next(patterns, path));) {
        const char *glob = strchr(path, '\0') + 1;
        if (glob[0] != '\0' && !is_known(search, path))
            result = path_filter_add(&search->filter, FILTER_INCLUDE, glob);
    }
    if (result == 0 && !path_filter_is_empty(&search->filter))
        result = search_views(search);
    for (const char *path = NULL; result == 0 && (path = path_pattern_next(patterns, path));)
        if (!is_known(search, path) && !has_found_match(search->plan, path))
            result = purge_plan_refuse(search->plan, -ENOENT, path);
    return result;
}

void purge_search_free(struct purge_search *search)
{
    buffer_free(&search->views);
    path_filter_free(&search->filter);
    set_free(&search->found);
    set_free(&search->directories);
}
