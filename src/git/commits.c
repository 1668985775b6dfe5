#include "src/git/commits.h"

#include "src/git/objects.h"
#include "src/git/renames.h"

const char *commits_ancestor(struct repo *repo, const char *a, const char *b)
{
    git_oid first, second, ancestor;
    if (!objects_parse_id(a, &first) || !objects_parse_id(b, &second) ||
        git.merge_base(&ancestor, objects_repository(repo), &first, &second) < 0)
        return NULL;
    return repo_format(repo, "%s", git.oid_tostr_s(&ancestor));
}

bool commits_contain(struct repo *repo, const char *whole, const char *part)
{
    return part && (same_text(whole, part) || same_text(commits_ancestor(repo, whole, part), part));
}

/* --- Trees --- */

static bool list_entries(struct repo *repo, git_tree *const trees[VERSIONS], const char *prefix,
                         struct buffer *entries);

/* Lists what differs at and below one name. A side may have a file there, and another a tree. */
static bool list_name(struct repo *repo, const git_tree_entry *const items[VERSIONS],
                      const char *path, struct buffer *entries)
{
    struct entry_version files[VERSIONS] = {0};
    git_tree *trees[VERSIONS] = {0};
    bool is_read = true, has_tree = false;
    for (size_t side = 0; side < VERSIONS && is_read; side++) {
        if (!items[side])
            continue;
        const git_oid *id = git.tree_entry_id(items[side]);
        git_filemode_t mode = git.tree_entry_filemode(items[side]);
        has_tree |= mode == GIT_FILEMODE_TREE;
        if (mode == GIT_FILEMODE_TREE)
            is_read = git.tree_lookup(&trees[side], objects_repository(repo), id) == 0;
        else
            files[side] = (struct entry_version){.mode = mode, .id = *id};
    }
    entries_add(repo, entries, path, files);
    if (is_read && has_tree)
        is_read = list_entries(repo, trees, repo_format(repo, "%s/", path), entries);
    for (size_t side = 0; side < VERSIONS; side++)
        git.tree_free(trees[side]);
    return is_read;
}

static bool same_item(const git_tree_entry *a, const git_tree_entry *b)
{
    return a && b && git.tree_entry_filemode(a) == git.tree_entry_filemode(b) &&
           memcmp(git.tree_entry_id(a), git.tree_entry_id(b), sizeof(git_oid)) == 0;
}

/* Lists the files that differ among three trees, of which any may be NULL. libgit2's own merge and
 * diff would also read the subtrees that are the same. Returns false if a tree cannot be read. */
static bool list_entries(struct repo *repo, git_tree *const trees[VERSIONS], const char *prefix,
                         struct buffer *entries)
{
    for (size_t side = 0; side < VERSIONS; side++) {
        const git_tree_entry *item, *items[VERSIONS];
        for (size_t i = 0; trees[side] && (item = git.tree_entry_byindex(trees[side], i)); i++) {
            const char *name = git.tree_entry_name(item);
            bool is_done = false;
            for (size_t each = 0; each < VERSIONS && !is_done; each++) {
                items[each] = trees[each] ? git.tree_entry_byname(trees[each], name) : NULL;
                is_done = each < side && items[each];
            }
            if (is_done || (same_item(items[0], items[1]) && same_item(items[0], items[2])))
                continue;
            if (!list_name(repo, items, repo_format(repo, "%s%s", prefix, name), entries))
                return false;
        }
    }
    return true;
}

/* Replaces `*tree` with one that has the removals among the results, or that has the others. The
 * two cannot be done at once where a file and a directory trade places. */
static bool update_tree(struct repo *repo, git_tree **tree, const struct buffer *entries,
                        git_tree_update_t action)
{
    const struct entry *all = entries->data;
    struct buffer updates = {0};
    for (size_t i = 0; i < entries->length / sizeof *all; i++) {
        const struct entry_version *old = &all[i].live, *new = &all[i].result;
        git_tree_update update = {action, new->id, new->mode, all[i].path};
        if (action == GIT_TREE_UPDATE_REMOVE ? old->mode && ((old->mode ^ new->mode) & S_IFMT)
                                             : new->mode && !same_version(old, new))
            plan_check(repo->plan, buffer_append(&updates, &update, sizeof update));
    }
    git_oid id;
    git_tree *old = *tree;
    git_repository *repository = objects_repository(repo);
    if (updates.length > 0 &&
        objects_succeed(repo, git.tree_create_updated(&id, repository, old,
                                                      updates.length / sizeof(git_tree_update),
                                                      updates.data))) {
        *tree = NULL;
        objects_succeed(repo, git.tree_lookup(tree, repository, &id));
        git.tree_free(old);
    }
    buffer_free(&updates);
    return repo->plan->error == 0;
}

/* --- Merge commits --- */

/* Returns the user with the present time, or failing that the committer of `fallback`. */
static git_signature *sign(struct repo *repo, const git_commit *fallback)
{
    const git_signature *committer = git.commit_committer(fallback);
    const char *name = objects_setting(repo, SIDE_LIVE, "user.name", true);
    const char *address = objects_setting(repo, SIDE_LIVE, "user.email", true);
    git_signature *signature = NULL;
    if ((!name || !address || git.signature_now(&signature, name, address) < 0) &&
        git.signature_now(&signature, committer->name, committer->email) < 0 &&
        !objects_succeed(repo, git.signature_now(&signature, "vofs", "vofs@localhost")))
        return NULL;
    repo->identity = repo_format(repo, "%s <%s>", signature->name, signature->email);
    return signature;
}

static const char *write_commit(struct repo *repo, const char *const commits[VERSIONS],
                                const git_tree *tree)
{
    git_repository *repository = objects_repository(repo);
    git_commit *ours = NULL, *live = NULL;
    git_signature *signature = NULL;
    git_oid id;
    const char *result = NULL;
    if (objects_parse_id(commits[SIDE_TRANSACTION], &id) &&
        git.commit_lookup(&ours, repository, &id) == 0 &&
        objects_parse_id(commits[SIDE_LIVE], &id) && git.commit_lookup(&live, repository, &id) == 0)
        signature = sign(repo, ours);
    /* An undo has gone back to a commit that the live tree's contains, which is no second parent.
     */
    bool undoes = repo->plan->undoes;
    size_t parents =
        undoes && commits_contain(repo, commits[SIDE_LIVE], commits[SIDE_TRANSACTION]) ? 1 : 2;
    const char *message =
        repo_format(repo, undoes ? "Undo step %s\n" : "Merge transaction '%s'\n", repo->plan->name);
    if (undoes)
        plan_note(repo->plan, repo->plan->name,
                  "later git commits build on this step's, so its commits stay, and a new one "
                  "takes back their changes");
    if (signature &&
        objects_succeed(repo, git.commit_create(&id, repository, NULL, signature, signature, NULL,
                                                message, tree, parents,
                                                (const git_commit *[]){live, ours})))
        result = repo_format(repo, "%s", git.oid_tostr_s(&id));
    git.signature_free(signature);
    git.commit_free(ours);
    git.commit_free(live);
    return result;
}

static const char *merge(struct repo *repo, const struct merge_site *site,
                         const char *const commits[VERSIONS])
{
    git_tree *trees[VERSIONS];
    struct buffer entries = {0};
    const char *result = NULL;
    for (size_t side = 0; side < VERSIONS; side++)
        trees[side] = objects_tree_of(repo, commits[side]);
    if (trees[SIDE_BASE] && trees[SIDE_TRANSACTION] && trees[SIDE_LIVE] &&
        list_entries(repo, trees, "", &entries)) {
        entries_follow_renames(repo, site, &entries);
        entries_resolve(repo, site, &entries);
        if (!entries_report(repo, site, &entries, "committed"))
            result = commits[SIDE_LIVE];
        else if (update_tree(repo, &trees[SIDE_LIVE], &entries, GIT_TREE_UPDATE_REMOVE) &&
                 update_tree(repo, &trees[SIDE_LIVE], &entries, GIT_TREE_UPDATE_UPSERT))
            result = write_commit(repo, commits, trees[SIDE_LIVE]);
    }
    buffer_free(&entries);
    for (size_t side = 0; side < VERSIONS; side++)
        git.tree_free(trees[side]);
    return result;
}

const char *commits_join(struct repo *repo, const struct merge_site *site,
                         const char *const commits[VERSIONS])
{
    const char *base = commits[SIDE_BASE];
    const char *ours = commits[SIDE_TRANSACTION], *live = commits[SIDE_LIVE];
    const char *ancestor = commits_ancestor(repo, ours, live);
    /* A side that has amended or dropped commits has changed its files against the base's commit.
     * Such a change would be undone by a merge against the common ancestor. */
    bool is_rewritten = base && !commits_contain(repo, ancestor, base);
    const char *result;
    if (!is_rewritten && (same_text(ancestor, ours) || same_text(ancestor, live))) {
        result = same_text(ancestor, ours) ? live : ours;
    } else {
        if (base && (is_rewritten || site->work[SIDE_BASE]))
            ancestor = base;
        result = merge(repo, site, (const char *[]){ancestor, ours, live});
    }
    git_oid join[3];
    if (objects_parse_id(ours, &join[0]) && objects_parse_id(live, &join[1]) &&
        objects_parse_id(result, &join[2]))
        plan_check(repo->plan, buffer_append(&repo->plan->joined_commits, join, sizeof join));
    return result;
}
