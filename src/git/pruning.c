#include "src/git/pruning.h"

#include "base/set.h"
#include "src/git/objects.h"
#include "src/git/paths.h"

#include <dirent.h>

#include <fnmatch.h>

enum {
    COPIES_MAX = 1000 /* for more objects than this, the old packs are kept instead */
};

/* Whether a name is a loose object, or a pack or one of its companions. */
static bool holds_objects(const char *name)
{
    return fnmatch("objects/[0-9a-f][0-9a-f]/[0-9a-f]*", name, 0) == 0 ||
           fnmatch("objects/pack/pack-*", name, 0) == 0 ||
           fnmatch("objects/pack/loose-*", name, 0) == 0;
}

static bool has_pruned(const struct repo *repo, enum fs_side side)
{
    size_t count;
    const struct changed_name *changes = repo_changes(repo, side, "objects/", &count);
    for (size_t i = 0; i < count; i++)
        if (changes[i].is_removed && holds_objects(changes[i].name))
            return true;
    return false;
}

/* --- Finding what was pruned and is needed --- */

static void push(struct repo *repo, struct buffer *pending, const git_oid *id)
{
    plan_check(repo->plan, buffer_append(pending, id, sizeof *id));
}

static void push_children(struct repo *repo, struct buffer *pending, const git_oid *id)
{
    git_object *object;
    if (git.object_lookup(&object, objects_repository(repo), id, GIT_OBJECT_ANY) < 0)
        return;
    if (git.object_type(object) == GIT_OBJECT_COMMIT) {
        const git_commit *commit = (git_commit *)object;
        push(repo, pending, git.commit_tree_id(commit));
        for (unsigned i = 0; i < git.commit_parentcount(commit); i++)
            push(repo, pending, git.commit_parent_id(commit, i));
    } else if (git.object_type(object) == GIT_OBJECT_TREE) {
        const git_tree_entry *entry;
        for (size_t i = 0; (entry = git.tree_entry_byindex((git_tree *)object, i)); i++)
            if (git.tree_entry_filemode(entry) != GIT_FILEMODE_COMMIT)
                push(repo, pending, git.tree_entry_id(entry));
    } else if (git.object_type(object) == GIT_OBJECT_TAG) {
        push(repo, pending, git.tag_target_id((git_tag *)object));
    }
    git.object_free(object);
}

/* Lists all that one side brings into the result. Returns false if an index cannot be read. */
static bool push_needs(struct repo *repo, enum fs_side side, struct buffer *pending)
{
    const char *const *ids = repo->needs[side].data;
    const char *const *indexes = repo->needed_indexes[side].data;
    git_oid id;
    for (size_t i = 0; i < repo->needs[side].length / sizeof *ids; i++)
        if (objects_parse_id(ids[i], &id))
            push(repo, pending, &id);
    for (size_t i = 0; i < repo->needed_indexes[side].length / sizeof *indexes; i++) {
        git_index *index;
        const git_index_entry *entry;
        if (git.index_open(&index, repo_locate(repo, side, indexes[i])) < 0)
            return false;
        for (size_t j = 0; (entry = git.index_get_byindex(index, j)); j++)
            if (entry->mode != GIT_FILEMODE_COMMIT)
                push(repo, pending, &entry->id);
        git.index_free(index);
    }
    return true;
}

/* Lists the objects of the base that `pruner` lacks and the other side needs. git prunes nothing
 * that an object which it keeps leads to, so the walk stops at whatever `pruner` has. Returns false
 * if there are too many, or they cannot be told. */
static bool find_missing(struct repo *repo, enum fs_side pruner, struct buffer *missing)
{
    struct buffer pending = {0};
    struct set seen = {0};
    bool is_known = push_needs(repo, opposite(pruner), &pending);
    while (is_known && pending.length > 0 && repo->plan->error == 0) {
        git_oid id;
        uint64_t key;
        pending.length -= sizeof id;
        memcpy(&id, (char *)pending.data + pending.length, sizeof id);
        memcpy(&key, id.id, sizeof key);
        int is_new = set_add(&seen, key);
        if (!plan_check(repo->plan, is_new) || !is_new || objects_has(repo, pruner, &id))
            continue;
        if (objects_has(repo, SIDE_BASE, &id))
            push(repo, missing, &id);
        push_children(repo, &pending, &id);
        is_known = missing->length <= COPIES_MAX * sizeof id;
    }
    set_free(&seen);
    buffer_free(&pending);
    return is_known;
}

/* Writes the missing objects loose. Returns false if it cannot, or if there are too many. */
static bool copy_missing(struct repo *repo, enum fs_side pruner)
{
    enum fs_side other = opposite(pruner);
    if (repo->needs_are_unknown)
        return false;
    if (repo->needs[other].length == 0 && repo->needed_indexes[other].length == 0)
        return true;
    struct buffer missing = {0};
    bool is_done = !objects_open(repo) && find_missing(repo, pruner, &missing);
    git_oid *ids = missing.data;
    for (size_t i = 0; is_done && i < missing.length / sizeof *ids; i++) {
        git_odb_object *object = objects_read(repo, &ids[i]);
        is_done =
            object && objects_write(repo, git.odb_object_type(object), git.odb_object_data(object),
                                    git.odb_object_size(object), &ids[i]);
        git.odb_object_free(object);
    }
    buffer_free(&missing);
    return is_done;
}

static void settle_removals(struct repo *repo, enum fs_side pruner)
{
    bool may_go = copy_missing(repo, pruner);
    size_t count;
    const struct changed_name *changes = repo_changes(repo, pruner, "objects/", &count);
    for (size_t i = 0; i < count; i++) {
        const char *name = changes[i].name;
        if (!changes[i].is_removed || !holds_objects(name))
            continue;
        /* If the other side has removed the file too, it has repacked what it needs. */
        if (!may_go && !git_has_suffix(name, ".bitmap") &&
            S_ISREG(repo_stat(repo, opposite(pruner), name).st_mode))
            repo_take(repo, opposite(pruner), name, name);
        /* A pack goes with its index, even if the other side has set the pack's time. */
        else if (git_path_below("objects/pack", name))
            repo_step(repo, VERB_KEEP, pruner, name);
    }
}

/* --- Caches --- */

/* Keeps a cache as one side has it, or drops it if `keeper` is SIDE_BASE. */
static void keep_cache(struct repo *repo, enum fs_side keeper, const char *name)
{
    repo_step(repo, VERB_KEEP, keeper == SIDE_BASE ? SIDE_LIVE : keeper, name);
    if (keeper == SIDE_BASE)
        repo_remove(repo, name);
}

static bool has_changed_any(const struct repo *repo, enum fs_side side, const char *start)
{
    size_t count;
    return repo_changes(repo, side, start, &count) != NULL;
}

/* A commit-graph or a multi-pack index may list only what is there, and its files belong together.
 * `start` is how their names begin. */
static void settle_cache(struct repo *repo, const bool pruned[VERSIONS], const char *start)
{
    enum fs_side keeper = pruned[SIDE_TRANSACTION] ? SIDE_TRANSACTION : SIDE_LIVE;
    if (pruned[SIDE_TRANSACTION] && pruned[SIDE_LIVE])
        keeper = SIDE_BASE;
    else if (!pruned[keeper] && !has_changed_any(repo, SIDE_LIVE, start))
        keeper = SIDE_TRANSACTION;
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++) {
        size_t count;
        const struct changed_name *changes = repo_changes(repo, side, start, &count);
        for (size_t i = 0; i < count; i++)
            if (!git_has_suffix(changes[i].name, ".lock"))
                keep_cache(repo, keeper, changes[i].name);
    }
}

/* git uses one bitmap, and warns of any other. */
static void drop_second_bitmap(struct repo *repo)
{
    size_t count;
    const struct changed_name *changes =
        repo_changes(repo, SIDE_TRANSACTION, "objects/pack/pack-", &count);
    for (size_t i = 0; i < count; i++)
        if (!changes[i].is_removed && git_has_suffix(changes[i].name, ".bitmap"))
            repo_step(repo, VERB_KEEP, SIDE_LIVE, changes[i].name);
}

/* A guard on a directory covers only its own names, so each directory below `name` gets one. */
static void guard_all_below(struct repo *repo, enum fs_side side, const char *name)
{
    struct buffer names = {0};
    repo_list(repo, &names, name);
    for (size_t i = 0; i < names.length / sizeof name; i++) {
        const char *parent = ((const char **)names.data)[i];
        DIR *directory = opendir(repo_locate(repo, side, parent));
        repo_step(repo, VERB_GUARD, side, parent);
        for (const struct dirent *entry; directory && (entry = readdir(directory));)
            if (entry->d_type == DT_DIR && entry->d_name[0] != '.')
                repo_list(repo, &names, repo_format(repo, "%s/%s", parent, entry->d_name));
        if (directory)
            closedir(directory);
    }
    buffer_free(&names);
}

void pruning_settle(struct repo *repo)
{
    static const char *const tips[] = {"HEAD", "index", "logs/HEAD", "packed-refs"};
    bool pruned[VERSIONS];
    repo_step(repo, VERB_UNITE, SIDE_TRANSACTION, "objects");
    repo_step(repo, VERB_PREFER, SIDE_LIVE, "objects");
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++) {
        enum fs_side other = opposite(side);
        pruned[side] = has_pruned(repo, side);
        /* Meanwhile this side must not repack, nor the other come to need what is pruned. */
        if (repo->needs[other].length > 0 || repo->needed_indexes[other].length > 0)
            repo_step(repo, VERB_GUARD, side, "objects/pack");
        for (size_t i = 0; pruned[side] && i < sizeof tips / sizeof *tips; i++)
            repo_step(repo, VERB_GUARD, other, tips[i]);
        if (!pruned[side])
            continue;
        guard_all_below(repo, other, "refs");
        guard_all_below(repo, other, "worktrees");
        settle_removals(repo, side);
    }
    settle_cache(repo, pruned, "objects/info/commit-graph");
    settle_cache(repo, pruned, "objects/pack/multi-pack-index");
    if (has_changed_any(repo, SIDE_LIVE, "objects/pack/pack-"))
        drop_second_bitmap(repo);
}
