#include "src/git/index.h"

#include "src/git/objects.h"
#include "src/git/renames.h"

const char *indexes_open(struct repo *repo, const char *name, git_index *indexes[VERSIONS])
{
    const char *obstacle = objects_open(repo);
    for (enum fs_side side = SIDE_BASE; side <= SIDE_LIVE && !obstacle; side++) {
        const char *path = repo_locate(repo, side == SIDE_LIVE ? SIDE_SCRATCH : side, name);
        if (S_ISLNK(repo_stat(repo, side, name).st_mode))
            obstacle = "the index is a symbolic link"; /* libgit2 would write through it */
        else if (git.index_open(&indexes[side], path) < 0)
            obstacle = repo_format(repo,
                                   "libgit2 cannot read the index, which may be split or "
                                   "sparse (%s)",
                                   objects_failure(repo));
        else if (side != SIDE_BASE && git.index_has_conflicts(indexes[side]))
            obstacle = repo_format(repo, "the index of %s has unmerged files", side_title(side));
    }
    return obstacle;
}

void indexes_close(git_index *indexes[VERSIONS])
{
    for (size_t side = 0; side < VERSIONS; side++)
        if (indexes[side])
            git.index_free(indexes[side]);
}

static void list_entries(struct repo *repo, git_index *indexes[VERSIONS], struct buffer *entries)
{
    size_t next[VERSIONS] = {0};
    for (;;) {
        const git_index_entry *items[VERSIONS];
        const char *paths[VERSIONS], *path = NULL;
        for (size_t side = 0; side < VERSIONS; side++) {
            while ((items[side] = git.index_get_byindex(indexes[side], next[side])) &&
                   GIT_INDEX_ENTRY_STAGE(items[side]) != 0)
                next[side]++;
            paths[side] = items[side] ? items[side]->path : NULL;
            if (paths[side] && (!path || strcmp(paths[side], path) < 0))
                path = paths[side];
        }
        if (!path)
            return;
        struct entry_version versions[VERSIONS] = {0};
        for (size_t side = 0; side < VERSIONS; side++) {
            if (!items[side] || !same_text(paths[side], path))
                continue;
            versions[side] =
                (struct entry_version){items[side]->mode, items[side]->id, path, items[side]};
            next[side]++;
        }
        entries_add(repo, entries, path, versions);
    }
}

static struct entry_version version_in(const git_tree *tree, const char *path)
{
    struct entry_version version = {0};
    git_tree_entry *item = NULL;
    if (tree && git.tree_entry_bypath(&item, tree, path) == 0 &&
        git.tree_entry_filemode(item) != GIT_FILEMODE_TREE)
        version = (struct entry_version){git.tree_entry_filemode(item), *git.tree_entry_id(item),
                                         path, NULL};
    git.tree_entry_free(item);
    return version;
}

/* Where neither side has staged anything, the result must not either. Otherwise a side that has
 * only unstaged a file would undo the other's commit of it. */
static void follow_head(struct repo *repo, const char *const heads[SIDES], struct buffer *entries)
{
    git_tree *trees[SIDES] = {0};
    for (size_t side = SIDE_TRANSACTION; side < SIDES; side++)
        trees[side] = objects_tree_of(repo, heads[side]);
    struct entry *all = entries->data;
    for (size_t i = 0; trees[SIDE_SCRATCH] && i < entries->length / sizeof *all; i++) {
        struct entry_version wanted = version_in(trees[SIDE_SCRATCH], all[i].path);
        bool is_clean =
            !all[i].has_arrived && same_text(all[i].live.path, all[i].versions[SIDE_LIVE].path);
        if (!all[i].clashes && same_version(&wanted, &all[i].result))
            continue;
        for (size_t side = SIDE_TRANSACTION; is_clean && side < VERSIONS; side++) {
            struct entry_version committed = version_in(trees[side], all[i].path);
            is_clean = same_version(&committed, &all[i].versions[side]);
        }
        if (is_clean) {
            all[i].result = wanted;
            all[i].clashes = false;
        }
    }
    for (size_t side = 0; side < SIDES; side++)
        git.tree_free(trees[side]);
}

/* Returns the entry without stat data, so that git will look at the file's content. */
static git_index_entry without_stat(const git_index_entry *entry)
{
    return (git_index_entry){.mode = entry->mode,
                             .id = entry->id,
                             .flags = entry->flags,
                             .flags_extended = entry->flags_extended,
                             .path = entry->path};
}

/* git does not trust the stat data of a file that is as new as the index. The merged index is newer
 * than all its files, so such data has to go. */
static bool is_racy(const git_index_entry *entry, time_t index_time)
{
    return entry->mtime.seconds >= index_time && entry->mode != GIT_FILEMODE_COMMIT;
}

static void write_results(struct repo *repo, const char *name, git_index *index,
                          const struct buffer *entries)
{
    const struct entry *all = entries->data;
    struct buffer additions = {0}, removals = {0};
    const git_index_entry *item;
    time_t live_time = repo_stat(repo, SIDE_LIVE, name).st_mtime;
    time_t our_time = repo_stat(repo, SIDE_TRANSACTION, name).st_mtime;
    /* Of two additions for one path, the later counts. Paths are copied, since they may point into
     * entries that are about to be removed. */
    for (size_t i = 0; (item = git.index_get_byindex(index, i)); i++) {
        const struct entry *entry =
            is_racy(item, live_time) ? entries_find(entries, item->path) : NULL;
        git_index_entry cleared = without_stat(item);
        if (is_racy(item, live_time) && (!entry || entry->result.mode != 0))
            plan_check(repo->plan, buffer_append(&additions, &cleared, sizeof cleared));
    }
    for (size_t i = 0; i < entries->length / sizeof *all; i++) {
        const struct entry_version *result = &all[i].result;
        if (same_version(result, &all[i].live))
            continue;
        git_index_entry added = {.mode = result->mode, .id = result->id};
        if (result->entry)
            added = all[i].has_arrived || is_racy(result->entry, our_time)
                        ? without_stat(result->entry)
                        : *result->entry;
        added.path = repo_format(repo, "%s", all[i].path);
        if (result->mode == 0)
            repo_list(repo, &removals, added.path);
        else
            plan_check(repo->plan, buffer_append(&additions, &added, sizeof added));
    }
    const char *const *paths = removals.data;
    for (size_t i = removals.length / sizeof *paths; i-- > 0;)
        objects_succeed(repo, git.index_remove(index, paths[i], 0));
    const git_index_entry *added = additions.data;
    for (size_t i = 0; i < additions.length / sizeof *added; i++)
        objects_succeed(repo, git.index_add(index, &added[i]));
    /* libgit2 needs the lock. Breaking it also keeps the git that holds it from writing an old
     * index. */
    if (repo->plan->ignores_locks)
        repo_remove(repo, repo_format(repo, "%s.lock", name));
    if (repo_make_parents(repo, name))
        objects_succeed(repo, git.index_write(index));
    buffer_free(&additions);
    buffer_free(&removals);
}

void indexes_merge(struct repo *repo, const struct merge_site *site, git_index *indexes[VERSIONS],
                   const char *const *heads)
{
    struct buffer entries = {0};
    list_entries(repo, indexes, &entries);
    entries_follow_renames(repo, site, &entries);
    entries_resolve(repo, site, &entries);
    if (heads)
        follow_head(repo, heads, &entries);
    /* The scratch view would have the lock too. */
    if (entries_report(repo, site, &entries, "staged") && !repo->plan->lock)
        write_results(repo, site->name, indexes[SIDE_LIVE], &entries);
    buffer_free(&entries);
}

void index_list_unmerged(struct repo *repo, enum fs_side side, const char *name,
                         struct buffer *paths)
{
    git_index *index;
    const git_index_entry *item;
    const char *last = NULL;
    if (objects_open(repo) || git.index_open(&index, repo_locate(repo, side, name)) < 0)
        return;
    for (size_t i = 0; (item = git.index_get_byindex(index, i)); i++)
        if (GIT_INDEX_ENTRY_STAGE(item) != 0 && !same_text(item->path, last))
            repo_list(repo, paths, last = repo_format(repo, "%s", item->path));
    git.index_free(index);
}
