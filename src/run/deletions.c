#include "src/run/deletions.h"

#include "base/text.h"
#include "src/cli/paths.h"
#include "src/history/step_counts.h"
#include "src/merge/caches.h"
#include "src/run/advice.h"
#include "src/tree/step.h"
#include "api/query.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* The paths come sorted, so remembering the last one spares most looks at a directory. */
struct walk {
    char root[2 * PATH_MAX]; /* the tree as it was before the run */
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

struct deletions deletions_find(const struct run *run, const struct differences *changes)
{
    struct deletions deletions = {0};
    struct walk walk = {.previous = ""};
    snprintf(walk.root, sizeof walk.root, "%s/%s", mount_views_root(run->call->mount),
             changes->views[0]);
    for (size_t i = 0; i < changes->count; i++) {
        const struct fs_difference *item = &changes->items[i];
        if (item->letter != 'D' || (S_ISDIR(item->old.mode) && !is_named_git(item->path)) ||
            is_dull(&walk, item->path))
            continue;
        if (deletions.count++ == 0 || rank(item->path) < rank(deletions.example))
            deletions.example = item->path;
    }
    return deletions;
}

/* Finds the step of the run's commit. Other steps may have followed it. One from before the
 * transaction began is not the run's, even if it has the same name. */
static bool find_step(const struct run *run, struct history_step *step)
{
    version_t begun = strtoull(run->version.data, NULL, 10);
    for (struct view_id version = LIVE_VIEW;
         step_before(run->call->mount, version, step) == 0 && step->before.number >= begun;
         version = step->before)
        if (step->cause == STEP_COMMIT && strcmp(step->name, run->name.text) == 0)
            return true;
    return false;
}

void deletions_tell(const struct run *run, struct deletions deletions)
{
    struct history_step step;
    if (deletions.count == 0)
        return;
    fputs("vofs: deleted ", stderr);
    text_put_quoted(stderr, deletions.example);
    if (deletions.count > 1)
        fprintf(stderr, " and %zu more", deletions.count - 1);
    if (find_step(run, &step)) {
        char number[24];
        snprintf(number, sizeof number, "%" PRIu64, step.before.number);
        fputs("; ", stderr);
        advice_put_command(run, "undo", number);
        fputs(" takes the run back", stderr);
    }
    fputc('\n', stderr);
}
