#include "src/review/git_path.h"

#include "base/arith.h"

#include <fnmatch.h>
#include <string.h>
#include <sys/stat.h>

static bool matches_any(const char *name, const char *const *patterns, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (fnmatch(patterns[i], name, 0) == 0)
            return true;
    return false;
}

static bool is_routine_name(const char *name)
{
    /* These can make git run a program, or read another repository. */
    static const char *const notable[] = {"*/config", "*/config.worktree", "*/hooks/*",
                                          "objects/info/*alternates", "refs/replace/*"};
    static const char *const routine[] = {
        "objects/*",        "refs/*",        "logs/*",         "HEAD",
        "*_HEAD",           "index",         "*_EDITMSG",      "*_MSG",
        "packed-refs",      "AUTO_MERGE",    "MERGE_*",        "shallow",
        "info/refs",        "sharedindex.*", "hooks/*.sample", "description",
        "rr-cache/*",       "lfs/objects/*", "gitk.cache",     "worktrees/*/logs/*",
        "worktrees/*/index"};
    return matches_any(name, routine, COUNT_OF(routine)) &&
           !matches_any(name, notable, COUNT_OF(notable));
}

/* A submodule's git directory is modules/NAME, where NAME may have slashes. Returns the part of
 * `name` below that. */
static const char *skip_submodule(const char *name)
{
    static const char *const inner[] = {"objects/*", "refs/*",    "logs/*",     "hooks/*",
                                        "info/*",    "modules/*", "worktrees/*"};
    const char *rest = name + strlen("modules/");
    for (const char *slash; (slash = strchr(rest, '/'));) {
        rest = slash + 1;
        if (matches_any(rest, inner, COUNT_OF(inner)))
            break;
    }
    return rest;
}

struct git_path git_path_parse(const char *path)
{
    const char *end = path;
    for (bool is_top = false; !is_top;) {
        const char *found = strstr(end, ".git");
        if (!found)
            return (struct git_path){0};
        end = found + strlen(".git");
        is_top = (found == path || found[-1] == '/') && (*end == '/' || *end == '\0');
    }
    const char *name = end + (*end == '/');
    while (strncmp(name, "modules/", strlen("modules/")) == 0)
        name = skip_submodule(name);
    return (struct git_path){.top_length = (size_t)(end - path),
                             .directory_length = (size_t)(name - path) - (*end == '/'),
                             .name = name,
                             .is_routine = is_routine_name(name)};
}

bool git_change_is_routine(const struct change *change)
{
    const struct fs_difference *item = change->item;
    struct git_path path = git_path_parse(item->path);
    if (path.top_length == 0 || change->kind == CHANGE_DELETED)
        return false;
    if (change_is_directory(change))
        return change->kind == CHANGE_ADDED;
    if (item->new_path && !(git_path_parse(item->new_path).is_routine &&
                            strncmp(item->path, item->new_path, path.directory_length + 1) == 0))
        return false;
    /* Git never changes the content of an object. */
    bool is_damage = change->aspects & DIFFERS_IN_CONTENT &&
                     fnmatch("objects/[0-9a-fp]*", path.name, 0) == 0 &&
                     strcmp(path.name, "objects/pack/multi-pack-index") != 0;
    return path.is_routine && S_ISREG(item->new.mode) && !is_damage;
}
