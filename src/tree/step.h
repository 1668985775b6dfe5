/* The steps of the live tree, as fetched from the daemon. fs/history.h tells what a step is. Unless
 * its contract says otherwise, a call returns 0 or a negative errno, and prints nothing. */
#ifndef VOFS_SRC_TREE_STEP_H
#define VOFS_SRC_TREE_STEP_H

#include "api/vofs.h"
#include "fs/history.h"
#include "src/cli/exit_status.h"
#include "src/tree/differences.h"

/* Finds the newest step that begins before this version, or with LIVE_VIEW the newest of all. Fails
 * with -ENOENT if there is none. */
int step_before(const struct vofs_mount *mount, struct view_id version, struct history_step *step);
/* Like step_before(), but stops at every restore point, even inside a labelled step. */
int interval_before(const struct vofs_mount *mount, struct view_id version,
                    struct history_step *step);
/* Fetches what the step has changed. Call differences_free() either way. */
int step_changes(const struct vofs_mount *mount, const struct history_step *step,
                 struct differences *changes);

struct escaped_title {
    char text[4 * sizeof(struct step_title)];
};
/* Returns the step's title for a message, with the escapes of text_put_escaped(). */
struct escaped_title step_title_escaped(const struct history_step *step);

/* Whether a step is nothing that a user did: edits that changed only times of modification, or
 * git's index, which even 'git status' rewrites. A command is never such a step. */
bool step_is_noise(const struct history_step *step, const struct differences *changes);
/* Finds the newest step before this version that is no noise, as step_before() does. Edits outside
 * the tree of a tracked directory count as noise too. */
int step_latest(const struct vofs_mount *mount, struct view_id version, struct history_step *step);
/* Finds the step that the user has named, or with NULL the latest. On failure it prints why, and
 * returns false. */
bool step_find(const struct vofs_mount *mount, const char *given, struct history_step *step);

#endif
