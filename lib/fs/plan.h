/* What passes between a merge and whoever settles its conflicts: a list of conflicts, and a plan of
 * steps that settle them. Both are text, so that they can be sent as they are.
 *
 * A path is relative to the root and has no empty, "." or ".." parts. The root itself is ".". */
#ifndef VOFS_FS_PLAN_H
#define VOFS_FS_PLAN_H

#include "base/buffer.h"

#include <stdbool.h>

/* The views that take part in a merge. */
enum fs_side {
    SIDE_BASE, /* the state that the transaction builds on */
    SIDE_TRANSACTION,
    SIDE_LIVE,
    SIDE_SCRATCH, /* a copy of the live tree, in which merged files are prepared */
    SIDES,
};

/* --- Conflicts --- */

enum fs_conflict_kind {
    CONFLICT_FILE,       /* both sides changed one file, or put something at one name */
    CONFLICT_REMOVED,    /* one side removed a directory, and the other changed or removed it */
    CONFLICT_MOVED,      /* both moved a directory, or their moves do not fit together */
    CONFLICT_ATTRIBUTES, /* both changed a directory's mode, owner, group or xattr */
    CONFLICT_READ,       /* the live tree changed what a serializable transaction has read */
    CONFLICT_KINDS,
};

struct fs_conflict {
    enum fs_conflict_kind kind;
    /* Where the base, the transaction and the live tree have the file or directory. A side that has
     * replaced it has it at the same name. A path is "" if that side has nothing. */
    const char *paths[SIDE_SCRATCH];
    /* Whether a side has it under another name than the base. Paths can also differ because a
     * directory above has moved. */
    bool is_moved[SIDE_SCRATCH];
    bool is_at_one_name;          /* both sides have it, and under the same name */
    bool is_intact[SIDE_SCRATCH]; /* the side has the base's own file, and has not edited it */
};

/* Returns the one path that stands for the conflict: the transaction's if it has one, or else the
 * live tree's, or else the base's. */
const char *fs_conflict_path(const struct fs_conflict *conflict);
/* Adds a conflict to a list. Returns 0 or -ENOMEM. */
int fs_conflict_append(struct buffer *list, const struct fs_conflict *conflict);
/* Reads the next conflict, whose paths then point into the list. Start with `*cursor` at 0. Returns
 * false at the end of the list, or at anything that is not a conflict. */
bool fs_conflict_next(const struct buffer *list, size_t *cursor, struct fs_conflict *conflict);

/* --- Plans --- */

/* A path as one view has it. */
struct fs_place {
    enum fs_side side;
    const char *path;
};

enum fs_verb {
    /* Settles each conflict at or below the path for that side. The longest such path counts. */
    VERB_PREFER,
    /* Makes the path and all below it come out as that side has them, in conflict or not. The side
     * is the transaction or the live tree. */
    VERB_KEEP,
    /* Makes the name at that place lead to the file at `from`, or to nothing if there is none or
     * its path is empty. A directory of the scratch view is taken without its content. Of two steps
     * for one name, the later counts. To remove a file at its place in the base spares a directory
     * that a side has put there. */
    VERB_TAKE,
    /* At and below the path, a directory that a side has made anew counts as the one that it
     * replaces, and two sides that removed a directory or made the same move agree. */
    VERB_BY_PATH,
    /* Like VERB_BY_PATH. In addition, a directory that one side has removed stays if the other has
     * put something in it, and keeps only that. If its name is taken, the conflict remains. */
    VERB_UNITE,
    /* The plan holds only if that side has not changed the path since the plan was begun. For a
     * directory, that covers its own names but nothing deeper. */
    VERB_GUARD,
    VERBS,
};

struct fs_step {
    enum fs_verb verb;
    struct fs_place at;
    struct fs_place from; /* only for VERB_TAKE; its path may be NULL for the others */
};

/* Adds a step to a list. Returns 0 or -ENOMEM. */
int fs_step_append(struct buffer *list, const struct fs_step *step);
/* Reads the next step, as fs_conflict_next() reads a conflict. */
bool fs_step_next(const struct buffer *list, size_t *cursor, struct fs_step *step);

#endif
