#include "src/git/entries.h"

#include "base/file.h"
#include "src/git/objects.h"
#include "src/git/paths.h"
#include "src/git/text.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

/* The flags of an index entry that the user has set, and that so count as part of the file. */
static unsigned flags_of(const struct entry_version *version)
{
    const git_index_entry *entry = version->entry;
    return !entry ? 0
                  : (entry->flags & GIT_INDEX_ENTRY_VALID) |
                        (entry->flags_extended & GIT_INDEX_ENTRY_EXTENDED_FLAGS);
}

static bool same_id(const git_oid *a, const git_oid *b)
{
    return memcmp(a, b, sizeof *a) == 0;
}

bool same_version(const struct entry_version *a, const struct entry_version *b)
{
    return a->mode == b->mode && same_id(&a->id, &b->id) && flags_of(a) == flags_of(b);
}

const char *site_path(struct repo *repo, const struct merge_site *site, enum fs_side side,
                      const char *path)
{
    return same_text(site->work[side], ".") ? path
                                            : repo_format(repo, "%s/%s", site->work[side], path);
}

/* --- The list --- */

void entries_add(struct repo *repo, struct buffer *entries, const char *path,
                 const struct entry_version versions[VERSIONS])
{
    if (same_version(&versions[SIDE_BASE], &versions[SIDE_TRANSACTION]) &&
        same_version(&versions[SIDE_BASE], &versions[SIDE_LIVE]))
        return;
    struct entry entry = {.path = path};
    for (size_t side = 0; side < VERSIONS; side++) {
        entry.versions[side] = versions[side];
        entry.versions[side].path = versions[side].mode ? path : NULL;
    }
    entry.live = entry.versions[SIDE_LIVE];
    plan_check(repo->plan, buffer_append(entries, &entry, sizeof entry));
}

static int by_path(const void *left, const void *right)
{
    const struct entry *a = left, *b = right;
    int order = strcmp(a->path, b->path);
    return order != 0 ? order : a->has_arrived - b->has_arrived;
}

void entries_sort(struct buffer *entries)
{
    struct entry *all = entries->data;
    size_t count = entries->length / sizeof *all, kept = 0;
    if (count > 1)
        qsort(all, count, sizeof *all, by_path);
    for (size_t i = 0; i < count; i++) {
        if (kept == 0 || strcmp(all[kept - 1].path, all[i].path) != 0) {
            all[kept++] = all[i];
            continue;
        }
        struct entry *first = &all[kept - 1];
        first->has_arrived |= all[i].has_arrived;
        for (size_t side = 0; side < VERSIONS; side++) {
            if (first->versions[side].mode == 0)
                first->versions[side] = all[i].versions[side];
            else if (all[i].versions[side].mode != 0)
                first->is_disputed = true;
        }
    }
    entries->length = kept * sizeof *all;
}

size_t entries_search(const struct buffer *entries, const char *path)
{
    const struct entry *all = entries->data;
    size_t low = 0;
    for (size_t high = entries->length / sizeof *all; low < high;) {
        size_t middle = (low + high) / 2;
        if (strcmp(all[middle].path, path) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

struct entry *entries_find(const struct buffer *entries, const char *path)
{
    struct entry *all = entries->data;
    size_t at = entries_search(entries, path);
    return at < entries->length / sizeof *all && strcmp(all[at].path, path) == 0 ? &all[at] : NULL;
}

/* --- Merging one file --- */

/* Merges three texts into a new blob. Returns whether they merge. */
static bool merge_texts(struct repo *repo, const struct buffer texts[VERSIONS], git_oid *id)
{
    struct buffer merged = {0};
    int result = text_merge(texts, &merged, NULL);
    plan_check(repo->plan, result == -ENOMEM ? result : 0);
    bool is_merged =
        result == 0 &&
        objects_write(repo, GIT_OBJECT_BLOB, merged.data ? merged.data : "", merged.length, id);
    buffer_free(&merged);
    return is_merged;
}

/* Merges the two sides' blobs. The ancestor is `base_text` if that is not NULL. */
static bool merge_blobs(struct repo *repo, const struct entry_version versions[VERSIONS],
                        const struct buffer *base_text, git_oid *id)
{
    struct buffer texts[VERSIONS] = {0};
    bool is_merged = repo->plan->merges;
    for (size_t side = base_text ? SIDE_TRANSACTION : SIDE_BASE; is_merged && side < VERSIONS;
         side++)
        is_merged = objects_read_blob(repo, &versions[side].id, &texts[side]);
    is_merged =
        is_merged && merge_texts(repo,
                                 (struct buffer[]){base_text ? *base_text : texts[SIDE_BASE],
                                                   texts[SIDE_TRANSACTION], texts[SIDE_LIVE]},
                                 id);
    for (size_t side = 0; side < VERSIONS; side++)
        buffer_free(&texts[side]);
    return is_merged;
}

/* Sets `*id` to the name that a regular file in one side's work tree would have as a blob. Returns
 * the file's absolute path, or NULL if there is no such file. */
static const char *hash_work_file(struct repo *repo, const struct merge_site *site,
                                  enum fs_side side, const char *path, git_oid *id)
{
    struct stat status;
    const char *whole =
        repo_format(repo, "%s/%s", repo->plan->roots[side], site_path(repo, site, side, path));
    return lstat(whole, &status) == 0 && S_ISREG(status.st_mode) &&
                   git.odb_hashfile(id, whole, GIT_OBJECT_BLOB) == 0
               ? whole
               : NULL;
}

/* Whether the version that a side has recorded builds on the file that the base's work tree had,
 * whose name as a blob is `base`. The side may have gone on editing since. A blob that the base
 * already had is from before that file, as when it was only staged. */
static bool builds_on_work_file(struct repo *repo, const struct merge_site *site, enum fs_side side,
                                const struct entry_version *version, const git_oid *base)
{
    git_oid own;
    if (!hash_work_file(repo, site, side, version->path, &own))
        return false;
    if (same_id(&version->id, &own) || same_id(&version->id, base))
        return true;
    const char *id = git.oid_tostr_s(&version->id);
    return !same_id(&own, base) &&
           repo_stat(repo, SIDE_BASE, repo_format(repo, "objects/%.2s/%s", id, id + 2)).st_mode ==
               0;
}

/* The base's work tree may have had edits that git did not know of, and that both sides have since
 * recorded. The work trees are merged against those, so this does the same. */
static bool merge_against_work_tree(struct repo *repo, const struct merge_site *site,
                                    const struct entry *entry, git_oid *id)
{
    const struct entry_version *versions = entry->versions;
    git_oid base;
    const char *path = versions[SIDE_BASE].path ? versions[SIDE_BASE].path : entry->path;
    path = site->work[SIDE_BASE] ? hash_work_file(repo, site, SIDE_BASE, path, &base) : NULL;
    if (!path || same_id(&base, &versions[SIDE_BASE].id))
        return false;
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++)
        if (!builds_on_work_file(repo, site, side, &versions[side], &base))
            return false;
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++) {
        *id = versions[opposite(side)].id;
        if (same_id(&base, &versions[side].id))
            return true;
    }
    struct buffer text = {0};
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    bool is_merged = fd >= 0 && file_read_all(fd, TEXT_BYTES_MAX, &text) == 0 &&
                     merge_blobs(repo, versions, &text, id);
    if (fd >= 0)
        close(fd);
    buffer_free(&text);
    return is_merged;
}

static bool merge_files(struct repo *repo, const struct merge_site *site, struct entry *entry)
{
    const struct entry_version *base = &entry->versions[SIDE_BASE];
    const struct entry_version *ours = &entry->versions[SIDE_TRANSACTION];
    const struct entry_version *live = &entry->versions[SIDE_LIVE];
    struct entry_version *result = &entry->result;
    if (ours->mode != live->mode && !S_ISREG(base->mode))
        return false;
    result->mode = ours->mode == base->mode ? live->mode : ours->mode;
    result->id = same_id(&ours->id, &base->id) ? live->id : ours->id;
    if (same_id(&ours->id, &live->id))
        return true;
    if (same_id(&ours->id, &base->id) || same_id(&live->id, &base->id))
        return repo->plan->merges || ours->mode == live->mode;
    return (S_ISREG(base->mode) && merge_blobs(repo, entry->versions, NULL, &result->id)) ||
           merge_against_work_tree(repo, site, entry, &result->id);
}

/* A submodule has been settled before its parent. */
static bool merge_submodules(const struct repo *repo, struct entry *entry)
{
    const git_oid(*joins)[3] = repo->plan->joined_commits.data;
    for (size_t i = 0; i < repo->plan->joined_commits.length / sizeof *joins; i++) {
        entry->result = (struct entry_version){.mode = GIT_FILEMODE_COMMIT, .id = joins[i][2]};
        if (same_id(&joins[i][0], &entry->versions[SIDE_TRANSACTION].id) &&
            same_id(&joins[i][1], &entry->versions[SIDE_LIVE].id))
            return true;
    }
    return false;
}

static bool merge_entry(struct repo *repo, const struct merge_site *site, struct entry *entry)
{
    const struct entry_version *base = &entry->versions[SIDE_BASE];
    const struct entry_version *ours = &entry->versions[SIDE_TRANSACTION];
    const struct entry_version *live = &entry->versions[SIDE_LIVE];
    if (same_version(ours, base) || same_version(ours, live))
        entry->result = *live;
    else if (same_version(live, base))
        entry->result = *ours;
    else if (S_ISREG(ours->mode) && S_ISREG(live->mode))
        return merge_files(repo, site, entry);
    else
        return ours->mode == GIT_FILEMODE_COMMIT && live->mode == GIT_FILEMODE_COMMIT &&
               merge_submodules(repo, entry);
    return true;
}

/* --- Preferences --- */

static enum fs_side preference_for(struct repo *repo, const struct merge_site *site,
                                   const struct entry *entry)
{
    static const enum fs_side order[] = {SIDE_TRANSACTION, SIDE_LIVE, SIDE_BASE};
    if (!site->work[SIDE_BASE])
        return plan_preference(repo->plan, repo_path(repo, SIDE_TRANSACTION, site->name));
    enum fs_side side = SIDE_BASE;
    for (size_t i = 0; i < VERSIONS && side == SIDE_BASE; i++)
        if (entry->versions[order[i]].path)
            side = plan_preference(repo->plan,
                                   site_path(repo, site, order[i], entry->versions[order[i]].path));
    return side;
}

static void give_to(struct entry *entry, enum fs_side side)
{
    entry->clashes = side == SIDE_BASE;
    entry->is_preferred = !entry->clashes;
    entry->result = entry->versions[side == SIDE_BASE ? SIDE_LIVE : side];
}

/* One side may have a file where the other has a directory. */
static void separate_file_from_directory(struct repo *repo, const struct merge_site *site,
                                         struct buffer *entries, struct entry *file)
{
    struct entry *all = entries->data;
    const char *start = repo_format(repo, "%s/", file->path);
    size_t first = entries_search(entries, start), end = first;
    bool is_taken = false;
    for (; end < entries->length / sizeof *all && !strncmp(all[end].path, start, strlen(start));
         end++)
        is_taken |= all[end].result.mode != 0;
    if (!is_taken)
        return;
    enum fs_side side = preference_for(repo, site, file);
    give_to(file, side);
    for (size_t i = first; i < end && side != SIDE_BASE; i++)
        give_to(&all[i], side);
}

/* Returns the topmost directory above the path that the side has removed from its work tree, as a
 * path in the work tree, or NULL. */
static const char *removed_above(struct repo *repo, const struct merge_site *site,
                                 enum fs_side side, const char *path)
{
    for (const char *slash = path; (slash = strchr(slash + 1, '/'));) {
        const char *directory = repo_format(repo, "%.*s", (int)(slash - path), path);
        const struct fs_difference *item =
            repo_difference_at(repo, side, site_path(repo, site, SIDE_BASE, directory));
        if (item && item->letter == 'D')
            return directory;
    }
    return NULL;
}

/* Gives one side all below a directory, and takes back what the other has moved out of it. */
static void give_directory_to(struct repo *repo, const struct merge_site *site,
                              struct buffer *entries, const char *directory, enum fs_side winner)
{
    struct entry *all = entries->data;
    enum fs_side loser = opposite(winner);
    for (size_t i = entries_search(entries, repo_format(repo, "%s/", directory));
         i < entries->length / sizeof *all && git_path_below(directory, all[i].path); i++) {
        if (all[i].is_preferred)
            continue;
        give_to(&all[i], winner);
        const struct fs_difference *item =
            repo_difference_at(repo, loser, site_path(repo, site, SIDE_BASE, all[i].path));
        const char *path = item && item->new_path && all[i].result.mode
                               ? git_path_below(site->work[loser], item->new_path)
                               : NULL;
        struct entry *moved = path ? entries_find(entries, path) : NULL;
        if (moved)
            give_to(moved, winner);
    }
}

/* git does not know directories, but the merge of the work trees does. With --merge, a file that
 * one side has added stays although the other has removed its directory, as in git. In any other
 * conflict over that directory, a preference decides on all of it. */
static void settle_removed_directory(struct repo *repo, const struct merge_site *site,
                                     struct buffer *entries, struct entry *entry,
                                     enum fs_side remover)
{
    const struct entry_version *base = &entry->versions[SIDE_BASE],
                               *kept = &entry->versions[opposite(remover)];
    bool is_added = same_text(kept->path, entry->path) && !same_text(base->path, entry->path);
    if (same_text(entry->versions[remover].path, entry->path) || !kept->mode ||
        (!is_added && same_version(base, kept)))
        return;
    const char *directory = removed_above(repo, site, remover, entry->path);
    if (!directory)
        return;
    const char *path = site_path(repo, site, SIDE_BASE, directory);
    enum fs_side winner = plan_preference(repo->plan, path);
    if (repo->plan->merges && is_added)
        plan_add(repo->plan, VERB_UNITE, remover, path);
    if (winner == SIDE_BASE ||
        (repo->plan->merges && (is_added || !entry->result.mode || winner == remover)))
        return;
    give_directory_to(repo, site, entries, directory, winner);
}

void entries_resolve(struct repo *repo, const struct merge_site *site, struct buffer *entries)
{
    struct entry *all = entries->data;
    size_t count = entries->length / sizeof *all;
    for (size_t i = 0; i < count; i++)
        if (all[i].is_disputed || !merge_entry(repo, site, &all[i]))
            give_to(&all[i], preference_for(repo, site, &all[i]));
    for (size_t i = 0; i < count && site->work[SIDE_BASE]; i++)
        for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++)
            settle_removed_directory(repo, site, entries, &all[i], side);
    for (size_t i = 0; i < count; i++)
        if (all[i].result.mode != 0)
            separate_file_from_directory(repo, site, entries, &all[i]);
}

bool entries_report(struct repo *repo, const struct merge_site *site, const struct buffer *entries,
                    const char *what)
{
    const struct entry *all = entries->data;
    bool is_clean = true;
    for (size_t i = 0; i < entries->length / sizeof *all; i++) {
        if (!all[i].clashes)
            continue;
        const char *path = all[i].versions[SIDE_TRANSACTION].path;
        path = path ? path : all[i].path;
        if (site->work[SIDE_BASE])
            plan_refuse(repo->plan, site_path(repo, site, SIDE_TRANSACTION, path),
                        "both sides have %s changes to it in git", what);
        else
            plan_refuse(repo->plan, repo_path(repo, SIDE_TRANSACTION, site->name),
                        "both sides have %s changes to %s", what, path);
        is_clean = false;
    }
    return is_clean;
}
