#include "src/merge/caches.h"

#include "src/cli/paths.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* How a CACHEDIR.TAG starts, according to https://bford.info/cachedir/. */
#define TAG_SIGNATURE "Signature: 8a477f597d28d172789f06886806bc55"

struct finder {
    struct plan *plan;
    void *ordinary; /* a tsearch() tree of the directories that have turned out to be no caches */
    void *kept;     /* likewise, of the caches */
};

bool cache_has_tag(const char *root, const char *directory)
{
    char path[2 * PATH_MAX];
    char start[sizeof TAG_SIGNATURE - 1];
    /* A path that is cut off here is too long to open. */
    snprintf(path, sizeof path, "%s/%s/CACHEDIR.TAG", root, directory);
    int fd = open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    bool is_tag = fd >= 0 && read(fd, start, sizeof start) == sizeof start &&
                  memcmp(start, TAG_SIGNATURE, sizeof start) == 0;
    if (fd >= 0)
        close(fd);
    return is_tag;
}

/* Both sides must take it for a cache, if they have it. Otherwise one side could have the other's
 * work dropped, merely by adding a tag. */
static bool is_tagged(struct plan *plan, const char *directory)
{
    bool has_any = false;
    for (enum fs_side side = SIDE_LIVE; side >= SIDE_TRANSACTION; side--) {
        struct stat status;
        if (!plan_stat(plan, (struct fs_place){side, directory}, &status))
            continue;
        if (!S_ISDIR(status.st_mode) || !cache_has_tag(plan->roots[side], directory))
            return false;
        has_any = true;
    }
    return has_any || cache_has_tag(plan->roots[SIDE_BASE], directory);
}

static bool ends_with_names(const char *path, const char *names)
{
    size_t length = strlen(path);
    const char *end = length >= strlen(names) ? path + length - strlen(names) : NULL;
    return end && strcmp(end, names) == 0 && (end == path || end[-1] == '/');
}

bool cache_has_usual_name(const char *directory)
{
    return ends_with_names(directory, "__pycache__") ||
           ends_with_names(directory, "node_modules/.cache");
}

static int compare(const void *a, const void *b)
{
    return strcmp(a, b);
}

static void remember(struct plan *plan, void **tree, const char *path)
{
    char *copy = strdup(path);
    if (!copy || !tsearch(copy, tree, compare)) {
        free(copy);
        plan_check(plan, -ENOMEM);
    }
}

static bool is_cache(struct finder *finder, const char *path)
{
    if (tfind(path, &finder->ordinary, compare))
        return false;
    if (tfind(path, &finder->kept, compare) || cache_has_usual_name(path) ||
        is_tagged(finder->plan, path))
        return true;
    remember(finder->plan, &finder->ordinary, path);
    return false;
}

/* Cuts the path back to its topmost cache, and returns whether it has one. The top of the tree is
 * never a cache, and the path itself only with `may_be_whole`. */
static bool cut_to_cache(struct finder *finder, char *path, bool may_be_whole)
{
    for (char *slash = path; (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        if (is_cache(finder, path))
            return true;
        *slash = '/';
    }
    return may_be_whole && strcmp(path, ".") != 0 && is_cache(finder, path);
}

/* A file that a side has moved out of the cache is no longer part of it. */
static bool lies_within(const struct fs_conflict *conflict, const char *cache)
{
    for (int side = 0; side < SIDE_SCRATCH; side++)
        if (conflict->paths[side][0] != '\0' && !path_within(conflict->paths[side], cache))
            return false;
    return true;
}

void caches_settle(struct plan *plan, const struct buffer *conflicts, struct buffer *kept)
{
    struct finder finder = {.plan = plan};
    struct fs_conflict conflict;
    for (size_t at = 0; plan->error == 0 && fs_conflict_next(conflicts, &at, &conflict);) {
        char *path = strdup(fs_conflict_path(&conflict));
        if (plan_check(plan, path ? 0 : -ENOMEM) && path && conflict.kind != CONFLICT_READ &&
            cut_to_cache(&finder, path, conflict.kind != CONFLICT_FILE) &&
            lies_within(&conflict, path) && !tfind(path, &finder.kept, compare)) {
            remember(plan, &finder.kept, path);
            plan_check(plan, buffer_append_text(kept, path));
            plan_add(plan, VERB_KEEP, SIDE_LIVE, path);
            plan_note(plan, path,
                      "is a cache that both sides have changed; the live tree's stays, whole");
        }
        free(path);
    }
    tdestroy(finder.ordinary, free);
    tdestroy(finder.kept, free);
}
