/* Shared by the files that work out what a commit means for a tree. */
#ifndef VOFS_FS_MERGE_MERGE_H
#define VOFS_FS_MERGE_MERGE_H

#include "base/set.h"
#include "fs/internal.h"

struct review {
    struct op *op; /* on the transaction; its batch gathers the merged objects */
    const struct view *base;
    const struct view *live;
    enum fs_prefer prefer;
    bool is_unopposed;          /* the live tree has not changed since the begin */
    bool only_looks;            /* the batch will not be applied */
    struct fs_changes *changes; /* or NULL */
    struct buffer *paths;       /* NULL stops at the first conflict */

    /* What a preference settles, and so is no conflict. */
    struct set settled_files;
    struct buffer losing_names; /* see prefer.c */
};

/* commit.c */
/* Notes a conflict at an inode, or at a name in it. Returns 0 if the review is to go on. */
int review_conflict(const struct review *review, uint64_t ino, const char *name);
/* A directory as the commit would leave it. -ESTALE if the two sides cannot be reconciled. */
int review_directory(const struct review *review, uint64_t ino, struct inode *merged);
/* Makes the object come out of the commit as `from` has it. */
int review_take(const struct review *review, const struct view *from, const struct store_key *key);

/* prefer.c */
/* Decides what the preference settles. */
int preference_plan(struct review *review);
bool preference_settles(const struct review *review, const struct store_key *key);
/* Adds that to the batch, after all else. */
int preference_apply(struct review *review);

/* serial.c */
/* Finds what a serializable transaction has read and the live tree has changed. */
int review_reads(struct review *review);

#endif
