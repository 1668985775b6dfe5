#include "fuse/tracking/tracking.h"

#include "api/track_report.h"
#include "fuse/nodes/inode_numbers.h"
#include "fuse/nodes/reaper.h"
#include "fuse/switch/purge.h"
#include "fuse/tracking/reports.h"
#include "fuse/tracking/state.h"
#include "track/track.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static struct track_change change_of(const struct switch_plan *plan)
{
    if (plan->kind == SWITCH_ROLLBACK)
        return (struct track_change){.kind = TRACK_ROLLBACK, .target = plan->subject.id};
    struct track_change change = {.kind = TRACK_MERGE, .merge = plan->merge};
    change.merge.transaction = plan->subject.id;
    change.merge.updates = plan->kind == SWITCH_UPDATE;
    return change;
}

/* The tracker also makes changes of its own: a scan's commit, or an update before a commit. */
static bool is_asked_for(const struct switch_plan *asked, const struct switch_plan *plan)
{
    return asked && asked->kind == plan->kind &&
           asked->subject.id.number == plan->subject.id.number;
}

/* Freeing an orphan is a write to the transaction, after which its files would be staged anew. */
static int update_for_commit(struct daemon *daemon, const struct switch_plan *plan)
{
    int result = switch_run(daemon, plan);
    daemon->tracking->is_updated |= result == 0;
    reaper_await(daemon);
    return result;
}

/* Programs do not work in the live tree, so only those in a transaction can be in the way. */
static int make_change(void *context, const struct track_change *change)
{
    struct daemon *daemon = context;
    const struct switch_plan *asked = daemon->tracking->plan;
    struct switch_plan plan = {.kind = SWITCH_ROLLBACK, .subject.id = change->target};
    if (change->kind == TRACK_MERGE)
        plan = (struct switch_plan){.kind = change->merge.updates ? SWITCH_UPDATE : SWITCH_COMMIT,
                                    .subject.id = change->merge.transaction,
                                    .merge = change->merge};
    if (!is_asked_for(asked, &plan))
        return plan.kind == SWITCH_UPDATE ? update_for_commit(daemon, &plan)
                                          : switch_run(daemon, &plan);
    plan.subject = asked->subject;
    plan.on_change = asked->on_change;
    plan.use = plan.kind == SWITCH_UPDATE ? asked->use : NULL;
    int result = switch_run(daemon, &plan);
    daemon->tracking->is_made = result == 0;
    return result;
}

int tracking_open(struct daemon *daemon, const char *staging, const struct store_settings *settings)
{
    struct tracking *tracking = calloc(1, sizeof *tracking);
    if (!tracking)
        return -ENOMEM;
    pthread_mutex_init(&tracking->mutex, NULL);
    pthread_mutex_init(&tracking->reports_mutex, NULL);
    daemon->tracking = tracking;
    tracking->staging = strdup(staging);
    tracking->id = settings->id;
    struct track_options options = {.excluded = &settings->excluded,
                                    .boot_id = host_boot_id(),
                                    .make = make_change,
                                    .context = daemon};
    int result = tracking->staging
                     ? tracker_open(daemon->store, daemon->fs, &options, &tracking->tracker)
                     : -ENOMEM;
    if (result < 0)
        tracking_close(daemon);
    return result;
}

void tracking_close(struct daemon *daemon)
{
    struct tracking *tracking = daemon->tracking;
    if (!tracking)
        return;
    tracking_forget_reports(daemon);
    tracker_close(tracking->tracker);
    free(tracking->staging);
    free(tracking->directory);
    free(tracking);
    daemon->tracking = NULL;
}

/* The directory is opened anew for each call, so an idle daemon holds nothing of it. The path
 * may lead elsewhere by now, or in the daemon's mount namespace. The caller closes `*host` even
 * after a failure. */
static int open_host(const struct tracking *tracking, struct host **host)
{
    struct identity found;
    int result =
        tracking->directory ? host_open(tracking->directory, tracking->staging, host) : -ENXIO;
    if (result == 0) {
        host_allow_inner_staging(*host, tracking->id.text);
        result = identity_read(tracking->directory, &found);
    }
    if (result == 0 && (!identity_has_same_inode(found, tracking->identity) ||
                        found.filesystem != tracking->identity.filesystem))
        return -EREMCHG;
    return result == -ENOENT || result == -ENOTDIR ? -EREMCHG : result;
}

int tracking_scan(struct daemon *daemon, pid_t caller, const char *directory,
                  struct identity identity)
{
    struct tracking *tracking = daemon->tracking;
    struct track_report report = {0};
    struct host *host = NULL;
    char *copy = strdup(directory);
    if (!copy)
        return -ENOMEM;
    pthread_mutex_lock(&tracking->mutex);
    free(tracking->directory);
    tracking->directory = copy;
    tracking->identity = identity;
    int result = open_host(tracking, &host);
    if (result == 0)
        result = tracker_scan(tracking->tracker, host, &report);
    tracking->is_scanned = result == 0;
    struct buffer likenesses = {0};
    if (result == 0 && tracker_list_likenesses(tracking->tracker, &likenesses) == 1)
        view_tags_follow_host(daemon->tags, daemon->fs, &likenesses);
    host_close(host);
    pthread_mutex_unlock(&tracking->mutex);
    tracking_remember(daemon, caller, result, false, &report);
    return result;
}

/* Opens the host for a change. Commands go on after a failed scan, so that history can be read, but
 * no change may follow one. */
static int prepare_change(struct tracking *tracking, struct host **host,
                          struct track_report *report)
{
    int result = open_host(tracking, host);
    if (result == 0 && !tracking->is_scanned)
        result = tracker_scan(tracking->tracker, *host, report);
    tracking->is_scanned = result == 0;
    return result;
}

static int change_directory(struct tracking *tracking, struct host *host,
                            const struct switch_plan *plan, struct track_report *report)
{
    struct track_change change = change_of(plan);
    unsigned flags = (plan->use ? 0 : TRACK_FORCE) | (plan->only_checks ? TRACK_ONLY_CHECKS : 0);
    tracking->plan = plan;
    int result = tracker_change(tracking->tracker, host, &change, flags, report);
    tracking->plan = NULL;
    tracking->is_scanned = !report->is_unfinished;
    return result;
}

static int error_for_caller(int result, bool is_made, const struct track_report *report)
{
    if (result < 0 && is_made)
        return DIRECTORY_UNFINISHED;
    if (result == 0 || result == -ETXTBSY || result == -ERESTART || result == -ECANCELED)
        return result;
    return report->is_unfinished || report->culprit.length > 0 || result == -EXDEV
               ? DIRECTORY_UNCHANGED
               : result;
}

int tracking_switch(struct daemon *daemon, pid_t caller, const struct switch_plan *plan)
{
    struct tracking *tracking = daemon->tracking;
    if (!tracking)
        return switch_run(daemon, plan);
    struct track_report report = {0};
    struct host *host = NULL;
    int error = DIRECTORY_UNCHANGED;
    pthread_mutex_lock(&tracking->mutex);
    tracking->is_updated = tracking->is_made = false;
    int result = prepare_change(tracking, &host, &report);
    if (result == 0) /* an earlier apply's collisions have a snapshot of their own */
        tracking_remember(daemon, caller, 0, false, &report);
    if (result == 0 && plan->kind == SWITCH_UPDATE && plan->only_checks) {
        /* Only a switch can tell whether a file of the transaction is in use. */
        error = result = switch_run(daemon, plan);
    } else if (result == 0) {
        result = change_directory(tracking, host, plan, &report);
        error = error_for_caller(result, tracking->is_made, &report);
    }
    host_close(host);
    bool is_updated = tracking->is_updated;
    pthread_mutex_unlock(&tracking->mutex);
    tracking_remember(daemon, caller, result, is_updated, &report);
    return error;
}

int tracking_purge(struct daemon *daemon, const struct fs_purge_request *request, uint64_t digest,
                   struct fs_purge_plan *plan)
{
    if (!daemon->tracking)
        return switch_purge(daemon, request, digest, plan);
    pthread_mutex_lock(&daemon->tracking->mutex);
    int result = switch_purge(daemon, request, digest, plan);
    pthread_mutex_unlock(&daemon->tracking->mutex);
    return result;
}

int tracking_list_outside(struct daemon *daemon, struct buffer *paths)
{
    pthread_mutex_lock(&daemon->tracking->mutex);
    int result = tracker_list_outside(daemon->tracking->tracker, paths);
    pthread_mutex_unlock(&daemon->tracking->mutex);
    return result;
}
