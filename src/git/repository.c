/* The order in which a repository is settled, and the files that need no more than a choice. */
#include "src/git/repository.h"

#include "base/arith.h"
#include "src/git/branches.h"
#include "src/git/checkout.h"
#include "src/git/objects.h"
#include "src/git/paths.h"
#include "src/git/pruning.h"
#include "src/git/reflog.h"
#include "src/git/reftable.h"
#include "src/git/settings.h"

static bool is_newer(struct timespec a, struct timespec b)
{
    return a.tv_sec != b.tv_sec ? a.tv_sec > b.tv_sec : a.tv_nsec > b.tv_nsec;
}

/* A note is a file that git overwrites freely. A side that has removed it counts as the older. */
static void settle_note(struct repo *repo, const char *name)
{
    if (!repo_has_changed(repo, SIDE_TRANSACTION, name))
        repo_step(repo, VERB_PREFER, SIDE_LIVE, name);
    else if (!repo_has_changed(repo, SIDE_LIVE, name) ||
             is_newer(repo_stat(repo, SIDE_TRANSACTION, name).st_mtim,
                      repo_stat(repo, SIDE_LIVE, name).st_mtim))
        repo_step(repo, VERB_KEEP, SIDE_TRANSACTION, name);
    else
        repo_step(repo, VERB_KEEP, SIDE_LIVE, name);
}

static void settle_notes(struct repo *repo, const char *prefix)
{
    static const char *const notes[] = {"COMMIT_EDITMSG", "TAG_EDITMSG", "ORIG_HEAD", "FETCH_HEAD",
                                        "REBASE_HEAD",    "AUTO_MERGE",  "MERGE_MSG", "MERGE_RR",
                                        "SQUASH_MSG",     "gc.log",      "gitk.cache"};
    for (size_t i = 0; i < COUNT_OF(notes); i++)
        settle_note(repo, repo_format(repo, "%s%s", prefix, notes[i]));
    /* Both sides may have rewritten a reflog with the lines that it had. */
    repo_step(repo, VERB_UNITE, SIDE_TRANSACTION, repo_format(repo, "%slogs", prefix));
    repo_step(repo, VERB_PREFER, SIDE_LIVE, repo_format(repo, "%slogs", prefix));
}

/* A lock belongs to the programs of one view, so the view that gets the result keeps its own. An
 * update waits for the live tree's, which would become part of the base. */
static void settle_locks(struct repo *repo)
{
    struct plan *plan = repo->plan;
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE; side++) {
        size_t count;
        const struct changed_name *changes = repo_changes(repo, side, "", &count);
        for (size_t i = 0; i < count; i++) {
            const char *name = changes[i].name;
            bool is_lock = git_has_suffix(name, ".lock");
            if (git_path_below("modules", name) || (!is_lock && strcmp(name, "gc.pid") != 0))
                continue;
            if (side == SIDE_TRANSACTION)
                repo_step(repo, VERB_KEEP,
                          plan->updates && !changes[i].is_removed ? side : SIDE_LIVE, name);
            else if (plan->updates && is_lock && !changes[i].is_removed)
                plan_wait_for(plan, side, repo_path(repo, side, name));
        }
    }
}

static void settle(struct repo *repo)
{
    struct buffer checkouts = {0};
    checkouts_list(repo, &checkouts);
    struct checkout *all = checkouts.data;
    size_t count = checkouts.length / sizeof *all;
    repo_step(repo, VERB_UNITE, SIDE_TRANSACTION, "refs");
    repo_step(repo, VERB_UNITE, SIDE_TRANSACTION, "worktrees");
    settle_note(repo, "info/refs");
    settle_locks(repo);
    settings_settle(repo);
    bool are_settled = reftable_settle(repo, &checkouts);
    for (size_t i = 0; i < count && !are_settled; i++)
        checkout_settle(repo, &all[i]);
    branches_settle(repo);
    for (size_t i = 0; i < count; i++) {
        checkout_verify(repo, &all[i]);
        if (!all[i].head->is_covered)
            settle_notes(repo, all[i].prefix);
    }
    reflogs_settle(repo);
    refs_write(repo);
    pruning_settle(repo);
    buffer_free(&checkouts);
}

void git_settle(struct plan *plan, const char *repository, const struct differences changes[2])
{
    struct repo repo;
    repo_open(&repo, plan, repository, changes);
    /* If the live tree has no repository here, there is nothing of git's to merge. */
    if (S_ISREG(repo_stat(&repo, SIDE_LIVE, "HEAD").st_mode) && refs_open(&repo)) {
        /* New files are as open as the old, so that a repository that a group shares stays
         * writable. */
        mode_t old_mask = umask(~repo_stat(&repo, SIDE_LIVE, ".").st_mode & (S_IRWXG | S_IRWXO));
        settle(&repo);
        umask(old_mask);
    }
    refs_close(&repo);
    objects_close(&repo);
    repo_close(&repo);
}
