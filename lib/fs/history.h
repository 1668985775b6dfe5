/* The history of the live tree, as a series of steps. fs/fs.h has the rules for all calls.
 *
 * The restore points and the named snapshots are the states that the tree has had, in the order of
 * their versions. A step leads from one state to the next, and the last one to the live tree. Each
 * is named by the version of the state *before* it, so a rollback to that number takes back the
 * step and all later ones.
 *
 * A command's step lies between its restore point and its end point, which are made at one instant.
 * Any other step has what programs wrote in the live tree, and may be empty.
 *
 * A checkpoint labels such edits, and joins them into one step. The points and snapshots inside
 * that step stay, and still lead back to their states. An *interval* is what lies between two
 * neighbouring states, so a step is one interval unless it has a label. */
#ifndef VOFS_FS_HISTORY_H
#define VOFS_FS_HISTORY_H

#include "fs/types.h"

enum step_cause {
    STEP_EDITS, /* also commands whose points have been thinned out */
    STEP_COMMIT,
    STEP_ROLLBACK,
    STEP_RESTORE,
    STEP_UNDO,
    STEP_CHECKPOINT, /* edits with a label */
};

/* An undo is stored as a restore whose point has this name, followed by the version of the step
 * that it takes back. Its note has the operands that it was given. */
#define FS_UNDO_PREFIX "undo "

struct history_step {
    enum step_cause cause;
    struct view_id before;
    struct view_id after; /* LIVE_VIEW while the step is still growing */
    /* It is false for a command that has no end point, so that the step has the edits after it too.
     * It is also false for edits that may span commands, because no history was being kept. */
    bool is_exact;
    int64_t time_ns;  /* of the command, or of the last edit */
    version_t undone; /* for an undo, the step that it takes back */
    /* The transaction that was committed, or the snapshot that was rolled back to. For edits, it is
     * the snapshot that they start from. It may be empty. */
    char name[STORE_NAME_MAX + 1];
    /* The command that was run, the path that was restored, the operands of an undo, or a
     * checkpoint's label. It may be empty, or cut off. */
    char note[STORE_NOTE_MAX + 1];
};

/* Whether a command has made the step, and not programs that wrote in the live tree. */
static inline bool step_is_command(const struct history_step *step)
{
    return step->cause != STEP_EDITS && step->cause != STEP_CHECKPOINT;
}

/* Finds the newest step that begins before this version, or with LIVE_VIEW the newest of all. Fails
 * with -ENOENT if there is none. */
int fs_step_before(struct fs *fs, struct view_id version, struct history_step *step);
/* Like fs_step_before(), but finds an interval, and describes it as if there were no checkpoints.
 */
int fs_interval_before(struct fs *fs, struct view_id version, struct history_step *step);
/* Finds a step from a user's text: a version, or else the name of the newest transaction that was
 * committed under it. A point inside a labelled step gives the interval that begins there. Fails
 * with -ENOENT. */
int fs_find_step(struct fs *fs, const char *text, struct history_step *step);
/* Like fs_find_step(), for a version. */
int fs_step_from(struct fs *fs, struct view_id version, struct history_step *step);

/* --- Checkpoints --- */

enum checkpoint_kind {
    /* Labels the edits since the last checkpoint, command or snapshot. */
    CHECKPOINT_PLAIN,
    /* Labels nothing, and keeps the edits so far out of the next label. */
    CHECKPOINT_BEFORE_TOOL,
    /* Labels the edits since CHECKPOINT_BEFORE_TOOL. A command in between splits them
     * into several steps. If the tree was not open at that time, it works as CHECKPOINT_PLAIN. */
    CHECKPOINT_AFTER_TOOL,
};

struct checkpoint {
    struct view_id start; /* where the label starts, or LIVE_VIEW if no step was made */
    struct view_id mark;  /* the point that was made, or LIVE_VIEW if nothing was written */
    bool lacks_history;   /* there was no earlier state to compare the tree with */
};

/* Makes a checkpoint. It makes no step of edits that are only noise, and writes nothing if the tree
 * has not changed. Fails with -ENODATA if no history is being kept. */
int fs_checkpoint(struct fs *fs, enum checkpoint_kind kind, const char *label,
                  struct checkpoint *checkpoint);

/* --- Steps in words. These calls need no tree. --- */

struct step_title {
    char text[STORE_NAME_MAX + STORE_NOTE_MAX + 32];
};
/* Returns what was done, as printable text: the command that was run, a label, or such as
 * "commit upgrade", "undo 41" and "edits". */
struct step_title step_title(const struct history_step *step);
/* Returns "edits", "commit", "rollback", "restore", "undo" or "checkpoint". */
const char *step_cause_name(enum step_cause cause);

#endif
