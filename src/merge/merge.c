#include "src/merge/merge.h"

#include "api/query.h"
#include "base/arith.h"
#include "base/env.h"
#include "src/cli/paths.h"
#include "src/git/repository.h"
#include "src/merge/caches.h"
#include "src/merge/files.h"
#include "src/merge/findings.h"
#include "src/merge/git_pause.h"
#include "src/merge/overruled.h"
#include "src/merge/session.h"
#include "src/tree/tracked.h"
#include "src/tree/tree_path.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    TRIES_MIN = 3, /* even if each takes longer than PATIENCE_NS */
    LATE_REFUSALS_MAX = 3,
    LOCK_PAUSE_US = 3000,
    LOCK_PAUSES =
        30, /* for which a plan is kept, in the hope that a new name is a lock that goes again */
};

/* For how long in all the command goes on drawing up plans that other programs spoil. */
#define PATIENCE_NS (10 * NS_PER_S)

/* Lists the git directories that the transaction has changed. */
static int find_repositories(const struct merge_request *request, struct buffer *repositories)
{
    const struct vofs_mount *mount = request->call->mount;
    struct buffer directories = {0};
    char *root = request_directory(request);
    int result =
        root ? query_once(mount, (const char *[]){"changed", merge_subject_of(request).text, NULL},
                          &directories)
             : -ENOMEM;
    if (result == 0) {
        directories.length--; /* the NUL after the answer */
        result = git_find_repositories(root, &directories, repositories);
    }
    buffer_free(&directories);
    free(root);
    return result;
}

static void take_scratch_changes(struct session *session)
{
    struct differences changes;
    bool is_fetched = session_scratch_changes(session, &changes);
    for (size_t i = 0; is_fetched && i < changes.count; i++) {
        const struct fs_difference *item = &changes.items[i];
        bool is_gone = item->letter == 'D' || item->new_path;
        struct fs_place place = {SIDE_SCRATCH, item->new_path ? item->new_path : item->path};
        if (is_gone)
            plan_take(&session->plan, (struct fs_place){SIDE_LIVE, item->path},
                      (struct fs_place){SIDE_SCRATCH, item->path});
        if (item->letter != 'D' && strcmp(place.path, ".") != 0)
            plan_take(&session->plan, place, place);
    }
    differences_free(&changes);
}

static void settle_repositories(struct session *session, const struct buffer *caches)
{
    struct plan *plan = &session->plan;
    struct buffer repositories = {0};
    const struct differences *changes = NULL;
    plan_check(plan, find_repositories(session->request, &repositories));
    for (const char *path = NULL; !plan->lock && (path = paths_next(&repositories, path));) {
        size_t joins = plan->joined_commits.length;
        if (!paths_cover(caches, path) && (changes = session_changes(session)))
            git_settle(plan, path, changes);
        if (plan->joined_commits.length > joins)
            plan_check(plan, buffer_append_text(&session->joined, path));
    }
    if (changes && !plan->lock)
        take_scratch_changes(session);
    buffer_free(&repositories);
}

/* The daemon takes only plain paths, so a glob becomes one step for each conflict that it
 * matches. */
static void add_preferences(struct session *session)
{
    struct plan *plan = &session->plan;
    const struct preference *all = plan->preferences->data;
    bool has_glob = false;
    for (size_t i = 0; i < plan->preferences->length / sizeof *all; i++)
        has_glob |= strpbrk(all[i].pattern, "*?[\\") != NULL;
    const struct buffer *conflicts =
        has_glob ? session_conflicts(session, false) : &(struct buffer){0};
    for (size_t i = 0; i < plan->preferences->length / sizeof *all; i++)
        if (!all[i].has_no_path)
            plan_add(plan, VERB_PREFER, all[i].side, all[i].pattern);
    struct fs_conflict conflict;
    for (size_t at = 0; fs_conflict_next(conflicts, &at, &conflict);) {
        for (int side = 0; side < SIDE_SCRATCH; side++) {
            const char *path = conflict.paths[side];
            const struct preference *found =
                path[0] != '\0' ? plan_find_preference(plan, path) : NULL;
            if (found && !found->has_no_path)
                plan_add(plan, VERB_PREFER, found->side, path);
        }
    }
}

/* Lists what the finished plan leaves unsettled, with the details from `failures`. Returns false if
 * a conflict over a file has come up too late to be merged. */
static bool list_findings(struct session *session, struct buffer *failures, struct buffer *findings)
{
    struct plan *plan = &session->plan;
    const struct buffer *conflicts = session_conflicts(session, true);
    struct fs_conflict conflict;
    bool has_seen_all = true;
    findings_sort(failures);
    for (size_t at = 0; fs_conflict_next(conflicts, &at, &conflict) &&
                        plan_check(plan, findings_add_conflict(findings, &conflict));) {
        struct finding *finding = findings_last(findings);
        struct finding *failure = findings_find(failures, finding->path);
        if (failure)
            finding_take_details(finding, failure);
        has_seen_all &= failure || !plan->merges || conflict.kind != CONFLICT_FILE;
    }
    for (const char *path = NULL, *reason = NULL; (path = paths_next(&plan->refusals, reason));) {
        reason = paths_next(&plan->refusals, path);
        plan_check(plan, findings_add(findings, FINDING_GIT, path, reason));
    }
    findings_sort(findings);
    return has_seen_all;
}

static void draw_up(struct session *session, struct buffer *failures)
{
    struct plan *plan = &session->plan;
    struct buffer caches = {0};
    if (plan->merges)
        plan_add(plan, VERB_BY_PATH, SIDE_BASE, ".");
    struct tree_path here;
    if (plan->updates)
        git_avoid_locks(plan, tree_path_resolve(session->request->call, ".", &here) == 0 ? here.path
                                                                                         : ".");
    caches_settle(plan, session_conflicts(session, false), &caches);
    if (plan->error == 0)
        settle_repositories(session, &caches);
    if (plan->merges && !plan->lock)
        files_merge(session, session_conflicts(session, false), failures);
    add_preferences(session);
    buffer_free(&caches);
}

static int scan_again(const struct vofs_mount *mount)
{
    int result = tracked_scan_quietly(mount);
    return result == 0 || mount_explain(result) ? result : DIRECTORY_UNCHANGED;
}

/* The guards see a tracked directory only as of its last scan, which git may have overtaken. */
static int finish_while_git_waits(struct session *session, struct git_pause *pause)
{
    if (!session->request->is_dry_run && !git_pause_begin(pause))
        return -EINPROGRESS;
    const struct vofs_mount *mount = session->request->call->mount;
    int result = pause->has_begun ? scan_again(mount) : 0;
    if (result == 0) {
        result = session_finish(session);
        session->is_made |= result == 0 || tracked_has_merged(mount, result);
    }
    git_pause_end(pause);
    return result;
}

static int carry_out(struct session *session, struct overruled *overruled, struct git_pause *pause)
{
    int result = overruled_copy(session, overruled);
    if (result == 0)
        result = finish_while_git_waits(session, pause);
    for (int pauses = 0; result == -EINPROGRESS && pauses < LOCK_PAUSES; pauses++) {
        usleep(LOCK_PAUSE_US);
        result = finish_while_git_waits(session, pause);
    }
    return result == -EINPROGRESS ? -ERESTART : result;
}

/* A series of tries. */
struct tries {
    struct merge_request *request;
    bool only_looks;  /* they merely list the findings under the rules of --merge */
    int64_t spent_ns; /* not counting the waits for other commands */
    unsigned count, late_refusals;
    struct git_pause pause;
    struct buffer notes; /* of the plans that were carried out */
};

/* Lists the findings. A conflict that has come up since the plan was begun may be one that the next
 * plan settles. So may one in a repository that a scan has found in the middle of a git command. */
static bool is_final_refusal(struct tries *tries, struct session *session, struct buffer *failures,
                             struct merge_outcome *outcome)
{
    bool may_be_torn = tries->pause.tracked && session->plan.causes.length > 0;
    if ((!list_findings(session, failures, &outcome->findings) || may_be_torn) &&
        tries->late_refusals++ < LATE_REFUSALS_MAX)
        return false;
    return tries->only_looks || outcome->findings.length > 0;
}

/* Makes one try, and returns as merge_run() does, but -ERESTART for a lock file too. One that only
 * looks gives -EBUSY even without findings. */
static int try_plan(struct tries *tries, struct merge_outcome *outcome)
{
    struct session session;
    struct plan *plan = &session.plan;
    struct buffer failures = {0};
    struct overruled overruled = {0};
    bool is_open =
        session_open(&session, tries->request, tries->request->merges || tries->only_looks);
    int64_t start_ns = clock_steady_ns();
    /* Once a plan has been spoiled, git waits for the whole of the next. */
    if (is_open && !git_pause_begin(&tries->pause)) {
        session_end(&session);
        usleep(LOCK_PAUSE_US);
        tries->spent_ns += clock_steady_ns() - start_ns;
        return -ERESTART;
    }
    merge_outcome_free(outcome);
    if (is_open && tries->count > 1) /* only a scan shows that a lock file has gone */
        is_open = plan_check(plan, scan_again(tries->request->call->mount));
    if (is_open && session_begin(&session)) {
        /* From now on, a transaction that has taken the name is another. */
        snprintf(tries->request->version, sizeof tries->request->version, "%s",
                 session.ids[SIDE_TRANSACTION]);
        draw_up(&session, &failures);
    }
    if (!plan->ignores_locks)
        git_pause_cover(&tries->pause, plan);
    int result = plan->error != 0 ? plan->error
                 : plan->lock     ? -ERESTART
                 : tries->only_looks || plan->refusals.length > 0
                     ? -EBUSY
                     : carry_out(&session, &overruled, &tries->pause);
    git_pause_end(&tries->pause);
    overruled_finish(&session, &overruled, session.is_made);
    if (result == -EBUSY && !is_final_refusal(tries, &session, &failures, outcome))
        result = -ERESTART;
    if (session.is_made) /* without memory, only the notes are lost */
        (void)buffer_append(&tries->notes, plan->notes.data, plan->notes.length);
    outcome->causes = plan->causes;
    outcome->lock = plan->lock;
    outcome->joined = session.joined;
    plan->causes = session.joined = (struct buffer){0};
    plan->lock = NULL;
    result = result != 0 && plan->error != 0 ? plan->error : result;
    findings_free(&failures);
    session_end(&session);
    tries->spent_ns += clock_steady_ns() - start_ns;
    return result;
}

static int run_plans(struct merge_request *request, bool only_looks, struct merge_outcome *outcome)
{
    struct tries tries = {.request = request, .only_looks = only_looks};
    if (mount_is_tracked(request->call->mount))
        tries.pause.tracked = vofs_mount_root(request->call->mount);
    int result;
    for (tries.count = 1; (result = try_plan(&tries, outcome)) == -ERESTART; tries.count++) {
        if (tries.spent_ns > PATIENCE_NS && tries.count >= TRIES_MIN) {
            result = outcome->lock ? -ETXTBSY : -ERESTART;
            break;
        }
        /* A lock that has been there for long is likely to stay, so the pauses grow. */
        int64_t pause_ns = outcome->lock ? NS_PER_MS + tries.spent_ns / 32 : 0;
        usleep((useconds_t)(pause_ns / 1000));
        tries.spent_ns += pause_ns;
    }
    git_pause_free(&tries.pause);
    outcome->notes = tries.notes;
    return result;
}

/* Adds the findings that only --merge meets, so that the advice covers them too. */
static void add_missing(struct buffer *findings, const struct buffer *others)
{
    const struct finding *all = others->data;
    struct buffer known = *findings;
    for (size_t i = 0; i < others->length / sizeof *all; i++) {
        known.data = findings->data;
        if (!findings_find(&known, all[i].path))
            (void)findings_add(findings, all[i].kind, all[i].path, all[i].reason); /* only advice */
    }
    findings_sort(findings);
}

/* For a refusal without --merge: finds out which of the conflicts that option would settle, and
 * which lines clash in the others. */
static void try_merging(struct merge_request *request, struct buffer *findings)
{
    struct merge_outcome merged = {0};
    struct finding *all = findings->data;
    if (run_plans(request, true, &merged) == -EBUSY) {
        for (size_t i = 0; i < findings->length / sizeof *all; i++) {
            struct finding *left = findings_find(&merged.findings, all[i].path);
            if (left)
                finding_take_details(&all[i], left);
            else
                all[i].kind = FINDING_MERGEABLE;
        }
        add_missing(findings, &merged.findings);
    }
    merge_outcome_free(&merged);
}

static int ask_daemon(const struct merge_request *request, const char *more)
{
    return query_merge(request->call->mount, request->updates, request->name,
                       merge_options_of(request, more).text);
}

int merge_run(const struct merge_request *request, struct merge_outcome *outcome)
{
    int result = ask_daemon(request, "/unopposed");
    if (result == -ERESTART) {
        struct buffer repositories = {0};
        result = find_repositories(request, &repositories);
        if (result == 0)
            result = repositories.length > 0 || request->updates ? -EBUSY : ask_daemon(request, "");
        buffer_free(&repositories);
    }
    struct merge_request pinned = *request;
    if (result == -EBUSY)
        result = run_plans(&pinned, false, outcome);
    if (result == -EBUSY && !request->merges)
        try_merging(&pinned, &outcome->findings);
    return result;
}

void merge_outcome_free(struct merge_outcome *outcome)
{
    findings_free(&outcome->findings);
    buffer_free(&outcome->notes);
    buffer_free(&outcome->causes);
    buffer_free(&outcome->joined);
    free(outcome->lock);
    outcome->lock = NULL;
}
