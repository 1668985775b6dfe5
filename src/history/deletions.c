#include "src/history/deletions.h"

#include "api/query.h"
#include "src/history/step_counts.h"
#include "src/merge/caches.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* The paths come sorted, so remembering the last one spares most looks at a directory. */
struct walk {
    char root[2 * PATH_MAX]; /* the tree as it was before the changes */
    const char *previous;
    size_t dull_length; /* of the directory above `previous` that does not matter, or 0 */
};

static bool is_named_git(const char *path)
{
    const char *slash = strrchr(path, '/');
    return strcmp(slash ? slash + 1 : path, ".git") == 0;
}

/* Whether the path is below a directory of git's or a cache. */
static bool is_dull(struct walk *walk, const char *path)
{
    size_t shared = 0;
    while (path[shared] != '\0' && path[shared] == walk->previous[shared])
        shared++;
    walk->previous = path;
    if (walk->dull_length > 0 && walk->dull_length < shared)
        return true;
    walk->dull_length = 0;
    for (const char *slash = strchr(path + shared, '/'); slash && walk->dull_length == 0;
         slash = strchr(slash + 1, '/')) {
        char *directory = strndup(path, (size_t)(slash - path));
        if (directory && (is_named_git(directory) || cache_has_usual_name(directory) ||
                          cache_has_tag(walk->root, directory)))
            walk->dull_length = strlen(directory);
        free(directory);
    }
    return walk->dull_length > 0;
}

/* The lower the rank, the more likely the file is the user's own work: it is no package, is not
 * hidden, and is near the top. */
static size_t rank(const char *path)
{
    size_t depth = 0;
    for (const char *slash = path; (slash = strchr(slash, '/')); slash++)
        depth++;
    bool is_package = package_directory_length(path) > 0;
    bool is_hidden = (path[0] == '.' || strstr(path, "/.")) && !is_named_git(path);
    return (size_t)(2 * is_package + is_hidden) * PATH_MAX + depth;
}

static void add(struct deletions *deletions, const char *path)
{
    size_t path_rank = rank(path);
    size_t at = deletions->count < DELETION_EXAMPLES ? deletions->count : DELETION_EXAMPLES;
    deletions->count++;
    for (; at > 0 && path_rank < rank(deletions->examples[at - 1]); at--)
        if (at < DELETION_EXAMPLES)
            deletions->examples[at] = deletions->examples[at - 1];
    if (at < DELETION_EXAMPLES)
        deletions->examples[at] = path;
}

struct deletions deletions_find(const struct vofs_mount *mount, const struct differences *changes)
{
    struct deletions deletions = {0};
    struct walk walk = {.previous = ""};
    snprintf(walk.root, sizeof walk.root, "%s/%s", mount_views_root(mount), changes->views[0]);
    for (size_t i = 0; i < changes->count; i++) {
        const struct fs_difference *item = &changes->items[i];
        if (item->letter == 'D' && (!S_ISDIR(item->old.mode) || is_named_git(item->path)) &&
            !is_dull(&walk, item->path))
            add(&deletions, item->path);
    }
    return deletions;
}
