#include "src/git/checkout.h"

#include "base/arith.h"
#include "src/git/branches.h"
#include "src/git/commits.h"
#include "src/git/index.h"
#include "src/git/index_file.h"
#include "src/git/objects.h"
#include "src/git/work_tree.h"

/* The files that git keeps while a command waits for the user. One with a title shows that. */
static const struct {
    const char *name, *title;
} operations[] = {
    {"MERGE_HEAD", "merge"},
    {"rebase-merge", "rebase"},
    {"rebase-apply", "rebase or am"},
    {"CHERRY_PICK_HEAD", "cherry-pick"},
    {"REVERT_HEAD", "revert"},
    {"sequencer", "cherry-pick or revert"},
    {"BISECT_START", "bisect"},
    {"BISECT_LOG", NULL},
    {"BISECT_NAMES", NULL},
    {"BISECT_TERMS", NULL},
    {"BISECT_EXPECTED_REV", NULL},
    {"BISECT_ANCESTORS_OK", NULL},
    {"MERGE_MODE", NULL},
    {"MERGE_AUTOSTASH", NULL},
};

static const char *own_name(struct repo *repo, const struct checkout *checkout, const char *name)
{
    return repo_format(repo, "%s%s", checkout->prefix, name);
}

static void add_checkout(struct repo *repo, struct buffer *checkouts, const char *prefix)
{
    const struct checkout *all = checkouts->data;
    for (size_t i = checkouts->length / sizeof *all; i-- > 0;)
        if (strcmp(all[i].prefix, prefix) == 0)
            return;
    struct checkout checkout = {.prefix = prefix};
    checkout.index = own_name(repo, &checkout, "index");
    checkout.head = refs_get(repo, own_name(repo, &checkout, "HEAD"));
    for (enum fs_side side = SIDE_BASE; side <= SIDE_LIVE; side++)
        checkout.commits[side] = refs_resolve(repo, checkout.head, side);
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++)
        checkout.has_moved[side] =
            !same_text(checkout.commits[side], checkout.commits[SIDE_BASE]) ||
            repo_has_changed(repo, side, own_name(repo, &checkout, "reftable")) ||
            index_file_has_changed(repo, side, checkout.index);
    plan_check(repo->plan, buffer_append(checkouts, &checkout, sizeof checkout));
}

void checkouts_list(struct repo *repo, struct buffer *checkouts)
{
    add_checkout(repo, checkouts, "");
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++) {
        size_t count;
        const struct changed_name *changes = repo_changes(repo, side, "worktrees/", &count);
        for (size_t i = 0; i < count; i++) {
            const char *name = changes[i].name, *slash = strchr(name + strlen("worktrees/"), '/');
            if (slash)
                add_checkout(repo, checkouts,
                             repo_format(repo, "%.*s/", (int)(slash - name), name));
        }
    }
}

/* Whether the side has done more to the checkout than to refresh its index. */
static bool is_active(struct repo *repo, const struct checkout *checkout, enum fs_side side)
{
    bool has_changed = checkout->has_moved[side] || ref_has_changed(checkout->head, side);
    for (size_t i = 0; i < COUNT_OF(operations) && !has_changed; i++)
        has_changed = repo_has_changed(repo, side, own_name(repo, checkout, operations[i].name));
    return has_changed;
}

/* Returns a description of the command that is in progress on either side, or NULL. */
static const char *find_operation(struct repo *repo, const struct checkout *checkout)
{
    for (size_t i = 0; i < COUNT_OF(operations) && operations[i].title; i++) {
        const char *name = own_name(repo, checkout, operations[i].name);
        bool is_in_base = repo_stat(repo, SIDE_BASE, name).st_mode != 0;
        for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++)
            if (repo_has_changed(repo, side, name) ? repo_stat(repo, side, name).st_mode != 0
                                                   : is_in_base)
                return repo_format(repo, "a git %s is in progress in %s", operations[i].title,
                                   side_title(side));
    }
    return NULL;
}

/* --- Taking one side's --- */

static void keep_index(struct repo *repo, const struct checkout *checkout, enum fs_side side)
{
    repo_step(repo, VERB_KEEP, side, checkout->index);
    if (side == SIDE_TRANSACTION)
        repo_guard(repo, SIDE_LIVE, checkout->index);
    if (checkout->has_moved[side])
        repo_list(repo, &repo->needed_indexes[side], checkout->index);
    /* A split index needs its shared part, which the other side may have let expire. */
    size_t count;
    const struct changed_name *changes =
        repo_changes(repo, opposite(side), own_name(repo, checkout, "sharedindex."), &count);
    for (size_t i = 0; i < count; i++)
        if (changes[i].is_removed)
            repo_step(repo, VERB_KEEP, side, changes[i].name);
}

static void keep_head(struct checkout *checkout, enum fs_side side)
{
    ref_settle(checkout->head, checkout->head->values[side]);
    checkout->holder = side;
    checkout->commits[SIDE_SCRATCH] = checkout->commits[side];
}

/* Keeps the commit of a detached HEAD that gives way. */
static void rescue_head(struct repo *repo, const struct checkout *checkout, enum fs_side loser)
{
    const char *value = checkout->head->values[loser];
    if (!same_text(value, checkout->commits[SIDE_BASE]) &&
        !same_text(value, checkout->commits[SIDE_SCRATCH]))
        branch_rescue(repo, checkout->head, loser, value);
}

void checkout_give_to(struct repo *repo, struct checkout *checkout, enum fs_side winner)
{
    enum fs_side loser = opposite(winner);
    keep_head(checkout, winner);
    keep_index(repo, checkout, winner);
    rescue_head(repo, checkout, loser);
    for (size_t i = 0; i < COUNT_OF(operations); i++)
        repo_step(repo, VERB_KEEP, winner, own_name(repo, checkout, operations[i].name));
    struct ref *branch = refs_target(repo, checkout->head, winner);
    if (branch == checkout->head)
        return;
    ref_settle(branch, branch->values[winner]);
    if (ref_has_changed(branch, loser) && !same_text(branch->values[loser], branch->result))
        branch_rescue(repo, branch, loser, branch->values[loser]);
}

/* Only one side has the linked worktree: it has added it, or the other has removed it. */
static void settle_lone(struct repo *repo, struct checkout *checkout, enum fs_side owner)
{
    const char *directory =
        repo_format(repo, "%.*s", (int)strlen(checkout->prefix) - 1, checkout->prefix);
    enum fs_side winner = owner;
    if (checkout->head->values[SIDE_BASE]) {
        winner = !is_active(repo, checkout, owner) || !checkout->head->values[owner]
                     ? opposite(owner)
                     : repo_choose(repo, directory,
                                   "one side has removed this git worktree, and the other has "
                                   "worked in it");
        winner = winner == SIDE_BASE ? SIDE_LIVE : winner;
        repo_guard(repo, owner, checkout->index);
        repo_guard(repo, owner, checkout->head->name);
    }
    keep_head(checkout, winner);
    checkout->head->is_covered = true;
    repo_step(repo, VERB_KEEP, winner, directory);
    if (winner == owner) {
        repo_list(repo, &repo->needed_indexes[owner], checkout->index);
        repo_list(repo, &repo->needs[owner], checkout->commits[owner]);
    } else {
        rescue_head(repo, checkout, owner);
    }
}

/* --- Merging --- */

/* Whether the side has made commits that build on what the base had checked out. Merely switching
 * to another branch is no reason to merge that branch. */
static bool has_committed(struct repo *repo, const struct checkout *checkout, enum fs_side side)
{
    struct ref *branch = refs_target(repo, checkout->head, side);
    return !same_text(checkout->commits[side], checkout->commits[SIDE_BASE]) &&
           ref_has_changed(branch, side) && !objects_open(repo) &&
           (branch == refs_target(repo, checkout->head, SIDE_BASE) ||
            commits_contain(repo, checkout->commits[side], checkout->commits[SIDE_BASE]));
}

/* Brings the commits that the transaction has made on another branch into the live tree's. Returns
 * whether it has. */
static bool join_branches(struct repo *repo, struct checkout *checkout)
{
    const char *const *commits = checkout->commits;
    struct ref *branch = refs_target(repo, checkout->head, SIDE_LIVE);
    bool is_at_base = same_text(commits[SIDE_LIVE], commits[SIDE_BASE]);
    bool is_detached = branch == checkout->head;
    if (!has_committed(repo, checkout, SIDE_TRANSACTION) ||
        (!is_at_base && !has_committed(repo, checkout, SIDE_LIVE)))
        return false;
    if (!is_detached &&
        (branch->is_settled ||
         (ref_has_changed(branch, SIDE_TRANSACTION) &&
          !commits_contain(repo, commits[SIDE_TRANSACTION], branch->values[SIDE_TRANSACTION]))))
        return false;
    struct merge_site site = work_tree_site(repo, checkout->prefix, branch->name);
    const char *joined = commits_join(repo, &site, commits);
    if (joined)
        ref_settle(branch, checkout->commits[SIDE_SCRATCH] = joined);
    return joined != NULL;
}

/* The work tree gets the changes of both sides, so those of commits on another branch show as
 * staged. */
static void tell_of_other_branch(struct repo *repo, const struct checkout *checkout,
                                 enum fs_side holder)
{
    enum fs_side other = opposite(holder);
    if (has_committed(repo, checkout, other) &&
        !commits_contain(repo, checkout->commits[holder], checkout->commits[other]))
        plan_note(repo->plan, repo_path(repo, SIDE_TRANSACTION, checkout->head->name),
                  "%s is checked out, as in %s. The commits of %s are on %s, and their changes "
                  "show as staged",
                  refs_target(repo, checkout->head, holder)->name, side_title(holder),
                  side_title(other), refs_target(repo, checkout->head, other)->name);
}

/* Returns whether the resulting commit has the work of both sides. */
static bool merge_heads(struct repo *repo, struct checkout *checkout)
{
    struct ref *head = checkout->head, *branch = refs_target(repo, head, SIDE_LIVE);
    const char *const *commits = checkout->commits;
    if (branch == refs_target(repo, head, SIDE_TRANSACTION)) {
        struct merge_site site = {.name = branch->name};
        if (ref_has_changed(branch, SIDE_TRANSACTION) && ref_has_changed(branch, SIDE_LIVE) &&
            !objects_open(repo))
            site = work_tree_site(repo, checkout->prefix, branch->name);
        keep_head(checkout, SIDE_LIVE);
        head->is_settled = branch != head;
        bool is_joined = branch_settle(repo, branch, &site);
        checkout->commits[SIDE_SCRATCH] = refs_resolve(repo, head, SIDE_SCRATCH);
        return is_joined;
    }
    enum fs_side holder = SIDE_LIVE;
    if (!ref_has_changed(head, SIDE_LIVE)) {
        if (!repo->plan->merges || same_text(commits[SIDE_LIVE], commits[SIDE_BASE]))
            holder = SIDE_TRANSACTION;
    } else if (!repo->plan->merges && ref_has_changed(head, SIDE_TRANSACTION)) {
        holder = repo_choose(repo, head->name, "the two sides have checked out different branches");
        if (holder == SIDE_BASE) {
            keep_head(checkout, SIDE_LIVE);
            return false;
        }
    }
    keep_head(checkout, holder);
    if (repo->plan->merges && holder == SIDE_LIVE && join_branches(repo, checkout))
        return true;
    rescue_head(repo, checkout, opposite(holder));
    tell_of_other_branch(repo, checkout, holder);
    return same_text(commits[opposite(holder)], commits[SIDE_BASE]);
}

/* The files that git has left unmerged on the losing side have its conflict markers. Without that
 * side's index they would look like ordinary edits, so the winner's stay. */
static void drop_unmerged_files(struct repo *repo, const struct checkout *checkout,
                                enum fs_side winner)
{
    enum fs_side loser = opposite(winner);
    struct buffer list = {0};
    index_list_unmerged(repo, loser, checkout->index, &list);
    const char *const *paths = list.data;
    struct merge_site site =
        paths ? work_tree_site(repo, checkout->prefix, checkout->index) : (struct merge_site){0};
    for (size_t i = 0; site.work[loser] && i < list.length / sizeof *paths; i++) {
        const char *path = site_path(repo, &site, loser, paths[i]);
        plan_add(repo->plan, VERB_KEEP, winner, path);
        plan_add(repo->plan, VERB_GUARD, loser, path);
        plan_note(repo->plan, path, "git had left it unmerged in %s, so it is as %s has it",
                  side_title(loser), side_title(winner));
        if (winner == SIDE_LIVE &&
            plan_stat(repo->plan, (struct fs_place){loser, path}, &(struct stat){0}))
            plan_check(repo->plan, buffer_append_text(&repo->plan->overruled, path));
    }
    buffer_free(&list);
}

/* For a checkout that cannot be merged, the user has to choose a side. */
static void contest(struct repo *repo, struct checkout *checkout, const char *obstacle)
{
    const char *name = refs_target(repo, checkout->head, SIDE_TRANSACTION)->name;
    enum fs_side winner = repo_choose(repo, name, "both sides have worked with git here");
    plan_explain(repo->plan, repo_path(repo, SIDE_TRANSACTION, name),
                 "git's work is not merged: %s", obstacle);
    checkout_give_to(repo, checkout, winner == SIDE_BASE ? SIDE_LIVE : winner);
    if (winner != SIDE_BASE)
        drop_unmerged_files(repo, checkout, winner);
}

/* Takes the index of the one side that has changed it. The transaction's would hide an edit that
 * the live tree has made within the second in which the file was last written. Merging by entry
 * keeps the live tree's stat data, which shows it. */
static void keep_changed_index(struct repo *repo, const struct checkout *checkout)
{
    git_index *indexes[VERSIONS] = {0};
    bool is_ours = checkout->has_moved[SIDE_TRANSACTION] &&
                   repo_has_changed(repo, SIDE_TRANSACTION, checkout->index);
    keep_index(repo, checkout, is_ours ? SIDE_TRANSACTION : SIDE_LIVE);
    if (is_ours && work_tree_has_racy_edit(repo) && !indexes_open(repo, checkout->index, indexes))
        indexes_merge(repo, &(struct merge_site){.name = checkout->index}, indexes, NULL);
    indexes_close(indexes);
}

static void merge(struct repo *repo, struct checkout *checkout)
{
    const bool *has_moved = checkout->has_moved;
    git_index *indexes[VERSIONS] = {0};
    bool is_bare = repo_stat(repo, SIDE_TRANSACTION, checkout->index).st_mode == 0 &&
                   repo_stat(repo, SIDE_LIVE, checkout->index).st_mode == 0;
    bool needs_entries = !is_bare && has_moved[SIDE_TRANSACTION] && has_moved[SIDE_LIVE];
    const char *obstacle = find_operation(repo, checkout);
    if (!obstacle && needs_entries)
        obstacle = indexes_open(repo, checkout->index, indexes);
    size_t refusals = repo->plan->refusals.length;
    bool is_joined = !obstacle && merge_heads(repo, checkout);
    if (obstacle) {
        contest(repo, checkout, obstacle);
    } else if (!needs_entries) {
        keep_changed_index(repo, checkout);
    } else {
        struct merge_site site = work_tree_site(repo, checkout->prefix, checkout->index);
        keep_index(repo, checkout, SIDE_LIVE);
        repo_guard(repo, SIDE_LIVE, checkout->index);
        repo_list(repo, &repo->needed_indexes[SIDE_TRANSACTION], checkout->index);
        if (repo->plan->refusals.length == refusals)
            indexes_merge(repo, &site, indexes, is_joined ? checkout->commits : NULL);
    }
    indexes_close(indexes);
}

void checkout_settle(struct repo *repo, struct checkout *checkout)
{
    struct ref *head = checkout->head;
    if (checkout->prefix[0] && (!head->values[SIDE_TRANSACTION] || !head->values[SIDE_LIVE])) {
        settle_lone(repo, checkout, head->values[SIDE_LIVE] ? SIDE_LIVE : SIDE_TRANSACTION);
        return;
    }
    repo_guard(repo, SIDE_TRANSACTION, checkout->index);
    if (!is_active(repo, checkout, SIDE_TRANSACTION)) {
        keep_head(checkout, SIDE_LIVE);
        keep_index(repo, checkout, SIDE_LIVE);
        return;
    }
    repo_guard(repo, SIDE_LIVE, head->name);
    repo_guard(repo, SIDE_LIVE, refs_target(repo, head, SIDE_LIVE)->name);
    if (is_active(repo, checkout, SIDE_LIVE)) {
        merge(repo, checkout);
        return;
    }
    keep_head(checkout, SIDE_TRANSACTION);
    keep_changed_index(repo, checkout);
}

void checkout_verify(struct repo *repo, struct checkout *checkout)
{
    struct ref *branch = refs_target(repo, checkout->head, SIDE_SCRATCH);
    const char *commit = checkout->commits[SIDE_SCRATCH];
    enum fs_side holder = checkout->holder;
    if (!commit || same_text(branch->result, commit) ||
        repo_stat(repo, holder, checkout->index).st_mode == 0)
        return;
    enum fs_side winner =
        repo_choose(repo, branch->name,
                    repo_format(repo, "%s has checked out this git branch, and %s has moved it",
                                side_title(holder), side_title(opposite(holder))));
    if (winner == holder && !branch->is_covered) {
        branch_rescue(repo, branch, opposite(holder), branch->result);
        ref_settle(branch, commit);
    } else if (winner != SIDE_BASE) {
        ref_settle(checkout->head, commit);
        if (checkout->head->is_covered)
            repo_write(repo, checkout->head->name, 0, repo_format(repo, "%s\n", commit),
                       strlen(commit) + 1);
        plan_note(repo->plan, repo_path(repo, SIDE_TRANSACTION, checkout->head->name),
                  "it is now detached, at the commit that %s had checked out", side_title(holder));
    }
}
