/* Making a change in the store and in the directory. apply/apply.h has the steps.
 *
 * Files are staged before the change, so they must come from a view that is already what the live
 * tree will be. A transaction that has to be merged is therefore updated first. */
#include "track/tracker/tracker.h"

#include <errno.h>

enum {
    /* The last try seals the transaction, and lets edits in the directory become collisions. */
    CHANGE_TRIES = 3
};

struct attempt {
    struct session *session;
    struct fs *fs;
    struct track_change change;
    unsigned flags;
    bool is_last;
    struct fs_changes changes;
};

static struct view_id subject_of(const struct track_change *change)
{
    return change->kind == TRACK_MERGE ? change->merge.transaction : change->target;
}

static int verify(const struct attempt *attempt, const struct apply *apply, bool tolerates_edits)
{
    struct use_found found = {0};
    int result = apply_verify(apply, tolerates_edits, &found);
    attempt->session->report->used_ino = found.host_ino;
    attempt->session->report->use = found.use;
    return result;
}

/* An update renews mtimes in the live tree too, for the sake of builds. */
static int update(const struct attempt *attempt, struct fs_merge merge)
{
    struct apply apply = session_apply(attempt->session, LIVE_VIEW, LIVE_VIEW);
    int result = fs_create_view(attempt->fs, &(struct view_request){0}, &apply.old);
    if (result < 0)
        return result;
    result =
        session_make(attempt->session, &(struct track_change){.kind = TRACK_MERGE, .merge = merge});
    apply_renewals(&apply);
    (void)fs_drop(attempt->fs, apply.old); /* or else the next open does */
    return result;
}

/* Refuses what can be told in advance, as an update cannot be taken back. Then it leaves a commit
 * that needs no merge. */
static int catch_up(struct attempt *attempt)
{
    struct fs_merge merge = attempt->change.merge;
    struct apply apply = session_apply(attempt->session, LIVE_VIEW, merge.transaction);
    apply.is_forced = attempt->flags & TRACK_FORCE;
    fs_changes_clear(&attempt->changes);
    int result = fs_preview_merge(attempt->fs, &merge, &attempt->changes);
    if (result == 0)
        result = apply_check_changes(&apply, &attempt->changes);
    if (result == 0)
        result = verify(attempt, &apply, true);
    apply_free(&apply);
    if (result < 0 || (attempt->flags & TRACK_ONLY_CHECKS))
        return result < 0 ? result : -ECANCELED;
    merge.updates = merge.precedes_commit = true;
    result = update(attempt, merge);
    /* The plan is used up. A further try needs a new one only if the live tree has moved on. */
    if (result == 0 && merge.plan)
        attempt->change.merge =
            (struct fs_merge){.transaction = merge.transaction, .must_be_unopposed = true};
    return result;
}

/* Lists the changes, and tells the tracker how many writes they cover. */
static int preview(struct attempt *attempt, const struct track_change *change)
{
    struct view_info subject;
    int result = fs_describe_view(attempt->fs, subject_of(change), &subject) < 0 ? -ESTALE : 0;
    if (result < 0)
        return result;
    attempt->session->tracker->pending.writes = subject.writes;
    fs_changes_clear(&attempt->changes);
    return change->kind == TRACK_MERGE
               ? fs_preview_merge(attempt->fs, &change->merge, &attempt->changes)
               : fs_preview_rollback(attempt->fs, change->target, &attempt->changes);
}

/* Finds a change that makes the live tree equal to a view, and lists what it changes. */
static int prepare(struct attempt *attempt, struct track_change *plain)
{
    *plain = attempt->change;
    plain->merge.plan = NULL;
    plain->merge.must_be_unopposed = true;
    int result = attempt->change.merge.plan ? -ERESTART : preview(attempt, plain);
    if (result == -ERESTART && (result = catch_up(attempt)) == 0)
        result = preview(attempt, plain);
    return result;
}

/* Brings the index in line with the live tree, which has just changed. `staged_ns` is a time by the
 * host's clock at which no staged file was in the tree yet. */
static void note_change(struct index *index, const struct fs_changes *changes,
                        const struct apply *apply, int64_t staged_ns)
{
    const uint64_t *inos = changes->inos.data;
    const struct staged *staged = apply->staged.data;
    for (size_t i = 0; i < changes->inos.length / sizeof *inos; i++) {
        struct known *known = index_find(index, inos[i]);
        struct fs_attr attr;
        if (!known)
            continue;
        known_drop_listing(known);
        index_unsettle(index, known);
        known->is_outside = false; /* a restore can fill a placeholder */
        if (fs_getattr(index->fs, (struct fs_ref){LIVE_VIEW, inos[i]}, &attr) < 0 ||
            attr.links == 0)
            index_set(index, known, &(struct host_stat){0}, false);
    }
    for (size_t i = 0; i < apply->staged.length / sizeof *staged; i++) {
        struct known *known = index_get(index, staged[i].ino);
        if (known)
            index_set(index, known, &staged[i].stat,
                      staged[i].is_exact && staged[i].stat.changed_ns < staged_ns);
    }
}

static int make_armed(const struct attempt *attempt, const struct track_change *change,
                      bool has_journal)
{
    struct tracker *tracker = attempt->session->tracker;
    tracker->pending.is_armed = true;
    tracker->pending.has_journal = has_journal;
    tracker->pending.was_overtaken = false;
    int result = session_make(attempt->session, change);
    tracker->pending.is_armed = false;
    return tracker->pending.was_overtaken ? -EAGAIN : result;
}

/* A snapshot keeps the old state at hand, whatever becomes of the restore point. */
static int commit_and_finish(struct attempt *attempt, const struct track_change *change,
                             struct apply *apply)
{
    struct session *session = attempt->session;
    struct tracker *tracker = session->tracker;
    int64_t staged_ns = session->copier.host->ops->now_ns(session->copier.host);
    int result = fs_create_view(attempt->fs, &(struct view_request){0}, &apply->old);
    if (result < 0)
        return result;
    result = make_armed(attempt, change, true);
    if (result == 0) {
        tracker->is_unfinished = true;
        (void)fs_pin(attempt->fs, tracker->point, true);
        note_change(&tracker->index, &attempt->changes, apply, staged_ns);
        apply->new = LIVE_VIEW;
        result = track_session_finish(session, apply);
    }
    (void)fs_drop(attempt->fs, apply->old); /* or else the next open does */
    return result;
}

static int stage_and_commit(struct attempt *attempt, const struct track_change *change,
                            struct apply *apply)
{
    struct tracker *tracker = attempt->session->tracker;
    struct host_stat top = {0};
    int result = path_stat(apply->copier->host, apply->top, "", &top);
    apply->planned_top = top.id;
    if (result == 0)
        result = session_clean(attempt->session);
    tracker->may_have_staged = true;
    if (result == 0)
        result = apply_stage(apply);
    if (result == 0)
        result = journal_write(&tracker->objects, apply);
    if (result == 0)
        result = verify(attempt, apply, attempt->is_last);
    if (result == 0)
        result = commit_and_finish(attempt, change, apply);
    if (result < 0 && !tracker->is_unfinished)
        (void)session_clean(attempt->session); /* the next call tries again */
    return result;
}

static bool has_moved_on(const struct attempt *attempt)
{
    struct view_info subject;
    return fs_describe_view(attempt->fs, subject_of(&attempt->change), &subject) == 0 &&
           subject.writes != attempt->session->tracker->pending.writes;
}

static bool goes_back(const struct attempt *attempt)
{
    struct view_info subject;
    return attempt->change.kind == TRACK_ROLLBACK ||
           (fs_describe_view(attempt->fs, subject_of(&attempt->change), &subject) == 0 &&
            subject.is_restore);
}

/* Fails with -EAGAIN if the directory or the transaction has changed meanwhile. */
static int try_change(struct attempt *attempt)
{
    struct track_change plain;
    int result = prepare(attempt, &plain);
    if (result < 0)
        return result;
    struct apply apply = session_apply(attempt->session, LIVE_VIEW, subject_of(&plain));
    apply.is_forced = attempt->flags & TRACK_FORCE;
    if (goes_back(attempt)) /* perhaps to before a path was excluded */
        apply.spared = attempt->session->tracker->options.excluded;
    result = apply_plan(&apply, &attempt->changes);
    if (result == 0 && (attempt->flags & TRACK_ONLY_CHECKS))
        result = (result = verify(attempt, &apply, true)) < 0 ? result : -ECANCELED;
    else if (result == 0 && apply.actions.length > 0)
        result = stage_and_commit(attempt, &plain, &apply);
    else if (result == 0 && (result = make_armed(attempt, &plain, false)) == 0)
        note_change(&attempt->session->tracker->index, &attempt->changes, &apply, 0);
    apply_free(&apply);
    /* A plan can trip over a transaction that changes under it. */
    bool may_be_torn =
        result == -ESTALE || result == -ENOENT || result == -EBADMSG || result == -EEXIST;
    return may_be_torn && has_moved_on(attempt) ? -EAGAIN : result;
}

static int try_sealed(struct attempt *attempt)
{
    struct view_info subject;
    bool seals = attempt->change.kind == TRACK_MERGE &&
                 fs_describe_view(attempt->fs, subject_of(&attempt->change), &subject) == 0 &&
                 !subject.is_sealed && fs_seal(attempt->fs, subject.id, true) == 0;
    int result = try_change(attempt);
    if (seals)
        (void)fs_seal(attempt->fs, subject.id, false); /* it has gone if it was committed */
    return result;
}

static int make_change(struct attempt *attempt)
{
    const struct fs_merge *merge = &attempt->change.merge;
    if (attempt->change.kind == TRACK_MERGE && merge->updates) {
        int result = fs_preview_merge(attempt->fs, merge, &attempt->changes);
        return result < 0                           ? result
               : attempt->flags & TRACK_ONLY_CHECKS ? -ECANCELED
                                                    : update(attempt, *merge);
    }
    int result = try_change(attempt);
    for (int tries = 2; result == -EAGAIN && tries <= CHANGE_TRIES; tries++) {
        attempt->is_last = tries == CHANGE_TRIES;
        result = session_scan(attempt->session);
        if (result == 0)
            result = merge->plan        ? -ERESTART
                     : attempt->is_last ? try_sealed(attempt)
                                        : try_change(attempt);
    }
    return result == -EAGAIN ? -ETIMEDOUT : result;
}

/* Another directory may have taken the path since the scan. */
static int check_top(struct tracker *tracker, struct host *host, struct track_report *report)
{
    const struct known *scanned = index_find(&tracker->index, FS_ROOT);
    struct host_stat stat;
    int top = host->ops->open_area(host, HOST_TREE);
    if (top < 0)
        return top;
    int result = host->ops->stat(host, (struct host_name){top, ""}, &stat);
    host->ops->close(host, top);
    bool is_other = result == 0 && scanned && scanned->host.id.ino != 0 &&
                    !host_id_equals(scanned->host.id, stat.id);
    return is_other ? blame_path(&report->culprit, "", -ENXIO) : result;
}

int tracker_change(struct tracker *tracker, struct host *host, const struct track_change *change,
                   unsigned flags, struct track_report *report)
{
    struct session session;
    struct attempt attempt = {
        .session = &session, .fs = tracker->fs, .change = *change, .flags = flags};
    bool was_unfinished = tracker->is_unfinished;
    int result = check_top(tracker, host, report);
    if (result < 0)
        return result;
    result = track_session_begin(&session, tracker, host, report);
    if (result == 0 && was_unfinished)
        result = session_scan(&session);
    if (result == 0)
        result = make_change(&attempt);
    if (result == 0 && (result = fs_sync(tracker->fs)) < 0)
        report->is_unfinished = true; /* the change is made, so this is no refusal */
    fs_changes_free(&attempt.changes);
    return track_session_end(&session, result);
}
