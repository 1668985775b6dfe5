/* Opening a tracker, scanning, and finishing an apply. */
#include "track/tracker/tracker.h"

#include "track/scan/scan.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    SCAN_TRIES = 3
};

void track_report_free(struct track_report *report)
{
    buffer_free(&report->culprit);
    buffer_free(&report->collisions);
    *report = (struct track_report){0};
}

/* Commits the journal together with the change, provided that this is still what was planned. */
static int on_switch(void *context, const struct view_info *subject, struct view_id point,
                     struct batch *batch)
{
    struct tracker *tracker = context;
    if (!tracker->pending.is_armed)
        return subject->is_edit ? 0 : -EROFS;
    tracker->pending.was_overtaken = subject->writes != tracker->pending.writes;
    if (tracker->pending.was_overtaken)
        return -ECANCELED;
    tracker->point = point;
    if (tracker->pending.has_journal)
        journal_add_mark(&tracker->objects, point, batch);
    return 0;
}

static int open_container(struct store *store, struct container **container)
{
    store_lock_write(store);
    *container = store_find_container(store, TRACK_CONTAINER);
    int result =
        *container ? 0 : store_create_container(store, TRACK_CONTAINER, USE_OBJECTS, container);
    if (result == 0 && store_container_use(*container) != USE_OBJECTS)
        result = -EMEDIUMTYPE;
    store_unlock_write(store);
    return result;
}

int tracker_open(struct store *store, struct fs *fs, const struct track_options *options,
                 struct tracker **tracker)
{
    struct tracker *self = calloc(1, sizeof *self);
    if (!self)
        return -ENOMEM;
    *self = (struct tracker){
        .fs = fs,
        .objects.store = store,
        .options = *options,
        .index = {.fs = fs, .objects = &self->objects, .boot_id = options->boot_id},
        .bytes = malloc(2 * (size_t)COPY_BYTES),
        .may_have_staged = true};
    int result = self->bytes ? open_container(store, &self->objects.container) : -ENOMEM;
    if (result == 0)
        result = journal_find_mark(&self->objects, &self->point);
    self->is_unfinished = result == 0;
    if (self->is_unfinished)
        (void)fs_pin(fs, self->point,
                     true); /* without the point, all that it would replace is kept */
    if (result < 0 && result != -ENOENT) {
        tracker_close(self);
        return result;
    }
    fs_follow(fs, on_switch, self);
    *tracker = self;
    return 0;
}

void tracker_close(struct tracker *tracker)
{
    if (!tracker)
        return;
    fs_follow(tracker->fs, NULL, NULL);
    index_unload(&tracker->index);
    buffer_free(&tracker->objects.transactions);
    buffer_free(&tracker->outside);
    free(tracker->bytes);
    free(tracker);
}

struct apply session_apply(struct session *session, struct view_id old, struct view_id new)
{
    return (struct apply){.copier = &session->copier,
                          .index = &session->tracker->index,
                          .old = old,
                          .new = new,
                          .top = session->top,
                          .culprit = &session->report->culprit,
                          .collisions = &session->report->collisions};
}

int session_make(const struct session *session, const struct track_change *change)
{
    const struct track_options *options = &session->tracker->options;
    if (options->make)
        return options->make(options->context, change);
    struct fs *fs = session->tracker->fs;
    struct fs_changes changes = {0};
    struct buffer renewed = {0};
    bool merges = change->kind == TRACK_MERGE;
    int result = merges ? fs_renew_for_commit(fs, change->merge.transaction, &renewed)
                        : fs_rollback(fs, change->target, true, &changes);
    if (merges && result == 0)
        result = fs_merge(fs, &change->merge, &changes);
    struct view_id view = merges && change->merge.updates ? change->merge.transaction : LIVE_VIEW;
    const uint64_t *orphans = changes.orphans.data;
    for (size_t i = 0; i < changes.orphans.length / sizeof *orphans && result == 0; i++)
        (void)fs_reap(fs, (struct fs_ref){view, orphans[i]}); /* or else the next fs_open() does */
    buffer_free(&renewed);
    fs_changes_free(&changes);
    return result;
}

int session_clean(struct session *session)
{
    struct tracker *tracker = session->tracker;
    int result = tracker->may_have_staged ? journal_delete(&tracker->objects) : 0;
    if (result == 0 && tracker->may_have_staged)
        result = staging_clear(&session->copier, session->top);
    tracker->may_have_staged = result < 0;
    return result;
}

/* If an action has collided, the host's file may be just as the index has it, and yet differ from
 * the live tree. The store's clock cannot be relied on to show that after a crash. */
static void unsettle_touched(struct index *index, const struct apply *apply)
{
    const struct action *actions = apply->actions.data;
    for (size_t i = 0; i < apply->actions.length / sizeof *actions; i++) {
        struct known *known = index_find(index, actions[i].old_ino);
        if (known && host_id_equals(known->host.id, actions[i].expected.id))
            index_unsettle(index, known);
    }
}

int track_session_finish(struct session *session, struct apply *apply)
{
    struct tracker *tracker = session->tracker;
    struct track_report *report = session->report;
    size_t earlier = report->collisions.length;
    snprintf(apply->snapshot, sizeof apply->snapshot, "collision-%" PRIu64, tracker->point.number);
    int result = fs_sync(tracker->fs);
    if (result == 0)
        result = apply_perform(apply);
    if (report->collisions.length > earlier)
        memcpy(report->snapshot, apply->snapshot, sizeof report->snapshot);
    if (result == 0) {
        unsettle_touched(&tracker->index, apply);
        index_save(&tracker->index, session->copier.host->ops->now_ns(session->copier.host));
        result = journal_delete(&tracker->objects);
    }
    session->report->is_unfinished = result < 0;
    if (result < 0)
        return result;
    tracker->is_unfinished = false;
    (void)fs_pin(tracker->fs, tracker->point, false);
    (void)session_clean(session); /* the next call tries again */
    return 0;
}

int track_session_begin(struct session *session, struct tracker *tracker, struct host *host,
                        struct track_report *report)
{
    *session = (struct session){tracker,
                                {tracker->fs, host, tracker->bytes, &tracker->options},
                                host->ops->open_area(host, HOST_TREE),
                                report};
    report->is_unfinished = tracker->is_unfinished;
    int result = session->top < 0 ? session->top : index_load(&tracker->index);
    if (result < 0)
        return result;
    if (!tracker->is_unfinished) {
        (void)session_clean(session); /* only an apply needs that to work */
        return 0;
    }
    struct apply apply = session_apply(session, tracker->point, LIVE_VIEW);
    apply.is_resumed = true;
    result = journal_read(&tracker->objects, &apply);
    if (result == 0)
        result = track_session_finish(session, &apply);
    apply_free(&apply);
    return result;
}

int track_session_end(struct session *session, int result)
{
    if (session->top >= 0)
        session->copier.host->ops->close(session->copier.host, session->top);
    if (result == 0)
        session->report->culprit.length = 0;
    return result;
}

static int scan_once(struct session *session, bool is_last_try)
{
    struct tracker *tracker = session->tracker;
    struct scan scan = {.copier = &session->copier,
                        .index = &tracker->index,
                        .top = session->top,
                        .is_last_try = is_last_try,
                        .culprit = &session->report->culprit,
                        .outside = &tracker->outside};
    tracker->outside.length = scan.culprit->length = 0;
    int result = index_load(&tracker->index);
    if (result == 0)
        result = scan_survey(&scan);
    bool has_surveyed = result == 0;
    if (result == 0)
        result = scan_record(&scan);
    bool has_written = scan.view.number != LIVE_VIEW.number;
    if (result == 0 && has_written)
        result = session_make(
            session, &(struct track_change){.kind = TRACK_MERGE, .merge.transaction = scan.view});
    if (result < 0 && has_written)
        (void)fs_drop(tracker->fs, scan.view); /* or else the next open does */
    if (result == 0)
        scan_settle(&scan);
    else if (has_surveyed)
        index_unload(&tracker->index);
    scan_end(&scan);
    return result;
}

/* What a scan copies is safe in the directory, while history may have the only copy of a file. A
 * file that is too large for the host would cost all history, and the scan would still fail. */
int session_scan(struct session *session)
{
    struct store *store = session->tracker->objects.store;
    int result = -EAGAIN;
    store_spare_history(store, true);
    for (int tries = 1; tries <= SCAN_TRIES && result == -EAGAIN; tries++)
        result = scan_once(session, tries == SCAN_TRIES);
    store_spare_history(store, false);
    return result;
}

int tracker_scan(struct tracker *tracker, struct host *host, struct track_report *report)
{
    struct session session;
    int result = track_session_begin(&session, tracker, host, report);
    return track_session_end(&session, result < 0 ? result : session_scan(&session));
}

int tracker_list_outside(struct tracker *tracker, struct buffer *paths)
{
    return buffer_append(paths, tracker->outside.data, tracker->outside.length);
}

int tracker_list_likenesses(struct tracker *tracker, struct buffer *likenesses)
{
    return index_list_likenesses(&tracker->index, likenesses);
}
