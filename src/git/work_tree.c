#include "src/git/work_tree.h"

#include "src/git/objects.h"
#include "src/git/paths.h"

/* Returns the work tree's path from the top of one view, or NULL. */
static const char *find(struct repo *repo, enum fs_side side, const char *prefix)
{
    const char *directory = repo->paths[side], *stored;
    if (prefix[0]) {
        directory = repo_path(repo, side, prefix);
        stored = repo_read_line(repo, side, repo_format(repo, "%sgitdir", prefix));
        stored = stored ? repo_format(repo, "%s/..", stored) : NULL;
    } else if (same_text(directory, ".git") || git_has_suffix(directory, "/.git")) {
        stored = "..";
    } else {
        stored = objects_setting(repo, side, "core.worktree", false);
    }
    char *path = stored ? git_resolve_path(stored, directory, repo->plan->roots[side],
                                           repo->plan->mount_root)
                        : NULL;
    return path ? repo_own(repo, path) : NULL;
}

struct merge_site work_tree_site(struct repo *repo, const char *prefix, const char *name)
{
    const char *ours = find(repo, SIDE_TRANSACTION, prefix), *live = find(repo, SIDE_LIVE, prefix);
    if (!ours || !live)
        return (struct merge_site){.name = name};
    const char *base = find(repo, SIDE_BASE, prefix);
    return (struct merge_site){name, {base ? base : live, ours, live}};
}

bool work_tree_has_racy_edit(struct repo *repo)
{
    const struct differences *differences = &repo->differences[SIDE_LIVE - SIDE_TRANSACTION];
    const char *const *roots = repo->plan->roots;
    for (size_t i = 0; i < differences->count; i++) {
        const char *path = differences->items[i].path;
        struct stat old, new;
        if (differences->items[i].letter == 'M' && !git_path_below(repo->paths[SIDE_LIVE], path) &&
            lstat(repo_format(repo, "%s/%s", roots[SIDE_BASE], path), &old) == 0 &&
            lstat(repo_format(repo, "%s/%s", roots[SIDE_LIVE], path), &new) == 0 &&
            S_ISREG(new.st_mode) && old.st_size == new.st_size && old.st_mtime == new.st_mtime)
            return true;
    }
    return false;
}
