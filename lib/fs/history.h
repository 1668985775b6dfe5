/* The history of the live tree, as a series of steps. fs/fs.h has the rules for all calls.
 *
 * The restore points and the named snapshots are the states that the tree has had, in the order of
 * their versions. A step leads from one state to the next, and the last one to the live tree. Each
 * is named by the version of the state *before* it, so a rollback to that number takes back the
 * step and all later ones.
 *
 * A command's step lies between its restore point and its end point, which are made at one instant.
 * Any other step has what programs wrote in the live tree, and may be empty. */
#ifndef VOFS_FS_HISTORY_H
#define VOFS_FS_HISTORY_H

#include "fs/types.h"

enum step_cause {
    STEP_EDITS, /* also commands whose points have been thinned out */
    STEP_COMMIT,
    STEP_ROLLBACK,
    STEP_RESTORE,
    STEP_UNDO,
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
    /* The command that was run, the path that was restored, or the operands of an undo. It may be
     * empty, or cut off. */
    char note[STORE_NOTE_MAX + 1];
};

/* Finds the newest step that begins before this version, or with LIVE_VIEW the newest of all. Fails
 * with -ENOENT if there is none. */
int fs_step_before(struct fs *fs, struct view_id version, struct history_step *step);
/* Finds a step from a user's text: a version, or else the name of the newest transaction that was
 * committed under it. Fails with -ENOENT. */
int fs_find_step(struct fs *fs, const char *text, struct history_step *step);

#endif
