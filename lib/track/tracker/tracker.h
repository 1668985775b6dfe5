/* The state of a tracker, and what its calls share. */
#ifndef VOFS_TRACK_TRACKER_TRACKER_H
#define VOFS_TRACK_TRACKER_TRACKER_H

#include "track/apply/apply.h"
#include "track/track.h"

struct tracker {
    struct fs *fs;
    struct objects objects;
    struct track_options options;
    struct index index;
    uint8_t *bytes;        /* for a struct copier */
    struct buffer outside; /* see tracker_list_outside() */

    /* A committed journal is left. `point` has the state before its change, and is pinned. */
    bool is_unfinished;
    struct view_id point;
    bool may_have_staged; /* the staging directory may have files, or the store a journal */

    /* For the hook of fs_follow(), while a change is being made. */
    struct {
        bool is_armed;
        bool has_journal;
        uint64_t writes;    /* that the subject had when the apply was planned */
        bool was_overtaken; /* it has had more since */
    } pending;
};

/* One call of the interface. */
struct session {
    struct tracker *tracker;
    struct copier copier;
    int top;
    struct track_report *report;
};

/* Opens the tree, loads the index, and finishes an apply that was cut short. track_session_end()
 * must follow, also after a failure. */
int track_session_begin(struct session *session, struct tracker *tracker, struct host *host,
                        struct track_report *report);
/* Returns `result`. */
int track_session_end(struct session *session, int result);
/* Returns an empty apply between two views. */
struct apply session_apply(struct session *session, struct view_id old, struct view_id new);
/* Makes a change in the store alone. */
int session_make(const struct session *session, const struct track_change *change);
/* Scans. */
int session_scan(struct session *session);
/* Carries out the actions of the committed journal, and deletes it. */
int track_session_finish(struct session *session, struct apply *apply);
/* Deletes a journal that is not committed, and the staged files. */
int session_clean(struct session *session);

#endif
