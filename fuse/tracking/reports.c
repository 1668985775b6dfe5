#include "fuse/tracking/reports.h"

#include "api/track_report.h"
#include "base/env.h"
#include "fuse/tracking/state.h"

#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

struct collision {
    pid_t caller;
    char snapshot[sizeof((struct track_report *)0)->snapshot];
    struct buffer paths;
};

static void keep_collisions(struct daemon *daemon, pid_t caller, struct track_report *report)
{
    env_report(store_env(daemon->store), SEVERITY_NOTICE,
               "kept another program's edits in place of a change, which is in the snapshot %s",
               report->snapshot);
    struct collision collision = {.caller = caller, .paths = report->collisions};
    memcpy(collision.snapshot, report->snapshot, sizeof collision.snapshot);
    if (buffer_append(&daemon->tracking->collisions, &collision, sizeof collision) == 0)
        report->collisions = (struct buffer){0};
}

/* Returns the slot of that thread's failure, or else the oldest. */
static struct failure *find_slot(struct tracking *tracking, pid_t caller)
{
    struct failure *slot = tracking->failures;
    while (slot < &tracking->failures[FAILURES_KEPT - 1] &&
           (slot->error == 0 || slot->caller != caller))
        slot++;
    return slot;
}

void tracking_remember(struct daemon *daemon, pid_t caller, int result, bool is_updated,
                       struct track_report *report)
{
    struct tracking *tracking = daemon->tracking;
    pthread_mutex_lock(&tracking->reports_mutex);
    if (report->collisions.length > 0)
        keep_collisions(daemon, caller, report);
    struct failure *slot = find_slot(tracking, caller);
    if (result < 0) {
        track_report_free(&slot->report);
        memmove(tracking->failures + 1, tracking->failures,
                (size_t)(slot - tracking->failures) * sizeof *slot);
        tracking->failures[0] = (struct failure){caller, result, is_updated, *report};
        *report = (struct track_report){0};
    } else if (slot->caller == caller) {
        slot->error = 0;
    }
    pthread_mutex_unlock(&tracking->reports_mutex);
    track_report_free(report);
}

void tracking_forget_reports(struct daemon *daemon)
{
    struct tracking *tracking = daemon->tracking;
    for (size_t i = 0; i < FAILURES_KEPT; i++)
        track_report_free(&tracking->failures[i].report);
    struct collision *all = tracking->collisions.data;
    for (size_t i = 0; i < tracking->collisions.length / sizeof *all; i++)
        buffer_free(&all[i].paths);
    buffer_free(&tracking->collisions);
}

static int describe_failure(const struct failure *failure, struct buffer *answer)
{
    const struct track_report *report = &failure->report;
    char error[16];
    char ino[24];
    snprintf(error, sizeof error, "%d", failure->error);
    snprintf(ino, sizeof ino, "%" PRIu64, report->used_ino);
    const char *words[FAILURE_WORDS] = {
        [FAILURE_ERROR] = error,
        [FAILURE_PATH] = report->culprit.length > 0 ? report->culprit.data : "",
        [FAILURE_USED_INO] = ino,
        [FAILURE_IS_LOCKED] = report->use & HOST_LOCKED ? "yes" : "",
        [FAILURE_IS_OPAQUE] = report->use == HOST_OPAQUE ? "yes" : "",
        [FAILURE_IS_UPDATED] = failure->is_updated ? "yes" : "",
        [FAILURE_IS_UNFINISHED] = report->is_unfinished ? "yes" : ""};
    int result = 0;
    for (size_t i = 0; i < FAILURE_WORDS && result == 0; i++)
        result = buffer_append_text(answer, words[i]);
    return result;
}

int tracking_recall_failure(struct daemon *daemon, pid_t caller, struct buffer *answer)
{
    struct tracking *tracking = daemon->tracking;
    pthread_mutex_lock(&tracking->reports_mutex);
    const struct failure *slot = find_slot(tracking, caller);
    int result =
        slot->error != 0 && slot->caller == caller ? describe_failure(slot, answer) : -ENOENT;
    pthread_mutex_unlock(&tracking->reports_mutex);
    return result;
}

static int describe_collision(const struct collision *collision, struct buffer *answer)
{
    int result = buffer_append_text(answer, collision->snapshot);
    const char *paths = collision->paths.data;
    for (size_t at = 0; at < collision->paths.length && result == 0; at += strlen(paths + at) + 1)
        result = buffer_append_text(answer, paths[at] != '\0' ? paths + at : ".");
    return result < 0 ? result : buffer_append_text(answer, "");
}

/* A caller in a pid namespace that the daemon cannot see has the id 0. */
static bool has_ended(pid_t thread)
{
    return thread == 0 || (kill(thread, 0) < 0 && errno == ESRCH);
}

int tracking_take_collisions(struct daemon *daemon, pid_t caller, struct buffer *answer)
{
    struct tracking *tracking = daemon->tracking;
    pthread_mutex_lock(&tracking->reports_mutex);
    struct collision *all = tracking->collisions.data;
    size_t kept = 0;
    for (size_t i = 0; i < tracking->collisions.length / sizeof *all; i++) {
        size_t length = answer->length;
        if ((all[i].caller == caller || has_ended(all[i].caller)) &&
            describe_collision(&all[i], answer) == 0) {
            buffer_free(&all[i].paths);
        } else {
            answer->length = length;
            all[kept++] = all[i];
        }
    }
    tracking->collisions.length = kept * sizeof *all;
    pthread_mutex_unlock(&tracking->reports_mutex);
    return 0;
}
