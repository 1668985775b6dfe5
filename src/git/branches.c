#include "src/git/branches.h"

#include "src/git/commits.h"
#include "src/git/objects.h"
#include "src/git/paths.h"

void branch_rescue(struct repo *repo, const struct ref *ref, enum fs_side loser, const char *value)
{
    if (!ref_is_id(value))
        return;
    const char *last = strrchr(ref->name, '/');
    const char *name = repo_format(repo, "refs/vofs/%s-%.12s", last ? last + 1 : ref->name, value);
    struct ref *rescued = refs_get(repo, name);
    if (rescued->is_settled && same_text(rescued->result, value))
        return;
    ref_settle(rescued, value);
    plan_note(repo->plan, repo_path(repo, SIDE_TRANSACTION, ref->name),
              "what %s had here is kept as %s", side_title(loser), name);
}

static void let_one_lose(struct repo *repo, struct ref *ref, const char *reason)
{
    enum fs_side winner = repo_choose(repo, ref->name, reason);
    if (winner == SIDE_BASE)
        return;
    ref_settle(ref, ref->values[winner]);
    branch_rescue(repo, ref, opposite(winner), ref->values[opposite(winner)]);
}

/* Both sides have fetched, and one of them later than the other. */
static bool take_later_fetch(struct repo *repo, struct ref *ref)
{
    for (enum fs_side side = SIDE_TRANSACTION; side <= SIDE_LIVE && !objects_open(repo); side++) {
        if (commits_contain(repo, ref->values[side], ref->values[opposite(side)])) {
            ref_settle(ref, ref->values[side]);
            return true;
        }
    }
    return false;
}

static bool merge_branch(struct repo *repo, struct ref *ref, const struct merge_site *site)
{
    const char *reason = "both sides have made git commits";
    if (!repo->plan->merges && repo_choose(repo, ref->name, reason) == SIDE_BASE)
        return false;
    const char *commits[VERSIONS] = {refs_resolve(repo, ref, SIDE_BASE),
                                     ref->values[SIDE_TRANSACTION], ref->values[SIDE_LIVE]};
    const char *obstacle = objects_open(repo);
    const char *joined =
        obstacle
            ? NULL
            : commits_join(repo, site ? site : &(struct merge_site){.name = ref->name}, commits);
    if (joined) {
        ref_settle(ref, joined);
        return true;
    }
    plan_explain(repo->plan, repo_path(repo, SIDE_TRANSACTION, ref->name),
                 "no merge commit can be made: %s",
                 obstacle ? obstacle : "the histories are unrelated or incomplete");
    let_one_lose(repo, ref, reason);
    return false;
}

bool branch_settle(struct repo *repo, struct ref *ref, const struct merge_site *site)
{
    const char *ours = ref->values[SIDE_TRANSACTION], *live = ref->values[SIDE_LIVE];
    if (ref->is_settled)
        return false;
    ref_settle(ref, ref_has_changed(ref, SIDE_LIVE) ? live : ours);
    if (!ref_has_changed(ref, SIDE_TRANSACTION) || same_text(ref->result, ours))
        return true;
    bool are_ids = ref_is_id(ours) && ref_is_id(live);
    if (are_ids && (site || git_path_below("refs/heads", ref->name)))
        return merge_branch(repo, ref, site);
    if (are_ids && git_path_below("refs/remotes", ref->name) && take_later_fetch(repo, ref))
        return true;
    let_one_lose(repo, ref,
                 ours && live ? "both sides have set this git ref"
                              : "one side has deleted this git ref, and the other has set it");
    return false;
}

/* git cannot have both refs/heads/a and refs/heads/a/b. */
static void separate(struct repo *repo, struct ref *inner, struct ref *outer)
{
    struct ref *ours = inner->values[SIDE_LIVE] ? outer : inner;
    struct ref *live = ours == inner ? outer : inner;
    const char *reason = repo_format(repo, "git cannot have this ref beside %s", live->name);
    enum fs_side winner = repo_choose(repo, ours->name, reason);
    if (winner == SIDE_BASE)
        winner = SIDE_LIVE;
    else
        branch_rescue(repo, winner == SIDE_LIVE ? ours : live, opposite(winner),
                      (winner == SIDE_LIVE ? ours : live)->result);
    struct ref *loser = winner == SIDE_LIVE ? ours : live;
    loser->result = NULL;
    inner->is_covered = outer->is_covered = true;
    repo_guard(repo, SIDE_TRANSACTION, outer->name);
    repo_guard(repo, SIDE_LIVE, outer->name);
    repo_step(repo, VERB_KEEP, winner, outer->name);
    repo_step(repo, VERB_KEEP, winner, repo_format(repo, "logs/%s", outer->name));
    repo->needs_are_unknown = true;
}

void branches_settle(struct repo *repo)
{
    struct ref *ref;
    for (size_t i = 0; (ref = refs_at(repo, i)); i++)
        branch_settle(repo, ref, NULL);
    for (size_t i = 0; (ref = refs_at(repo, i)); i++) {
        bool is_new = ref->result && (!ref->values[SIDE_TRANSACTION] || !ref->values[SIDE_LIVE]);
        const char *slash = is_new ? strchr(ref->name, '/') : NULL;
        while (slash && (slash = strchr(slash + 1, '/'))) {
            struct ref *outer =
                refs_find(repo, repo_format(repo, "%.*s", (int)(slash - ref->name), ref->name));
            if (outer && ref->result && (outer->result || outer->is_covered))
                separate(repo, ref, outer);
        }
    }
}
