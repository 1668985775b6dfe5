/* The three-way merge behind a commit.
 *
 * A merge compares three views: the transaction, its base (the live tree as it was at the begin),
 * and the live tree now. The store commits by laying everything that the transaction wrote over the
 * live tree. The merge therefore has two jobs: to find conflicts, and to add to the op's batch each
 * object that must come out differently from how the transaction has it.
 *
 * commit.c drives the merge through these steps, all under one hold of the store's lock:
 *
 * 1. serializable.h  finds conflicts with what a serializable transaction has read.
 * 2. prefer.h        decides which conflicts the user's preference resolves.
 * 3. commit.c        merges each other object that the transaction wrote.
 * 4. prefer.h        adds the resolved files and names to the batch.
 *
 * This header has the state and the helpers that the steps share. */
#ifndef VOFS_FS_MERGE_THREE_WAY_H
#define VOFS_FS_MERGE_THREE_WAY_H

#include "base/set.h"
#include "fs/core/op.h"
#include "fs/layout/inode.h"
#include "fs/merge.h"

/* What the preference resolves. Owned by prefer.c. */
struct resolution {
    struct set files;           /* the inodes that come out wholly as the winner has them */
    struct buffer losing_names; /* struct losing_name, sorted by directory and name */
};

struct merge {
    struct op *op; /* on the transaction; its batch collects the merged objects */
    const struct view *base;
    const struct view *live;
    enum fs_prefer prefer;
    bool live_is_unchanged;     /* since the begin, so nothing that was written can conflict */
    bool is_dry_run;            /* the batch will not be applied */
    struct fs_changes *changes; /* collects what the commit changes, or is NULL */
    struct buffer *paths;       /* collects the conflicts; if NULL, the first one ends the merge */
    struct resolution resolution;
};

/* Reports a conflict at an inode, or at a name in that directory if `name` is not NULL. If the
 * merge collects paths, it appends this one and returns 0, so the merge goes on. Otherwise it
 * returns -EBUSY. */
int merge_conflict(const struct merge *merge, uint64_t ino, const char *name);
/* Computes a directory's inode as the commit would leave it, without adding it to the batch. Fails
 * with -ESTALE if the two sides cannot be reconciled. */
int merge_directory(const struct merge *merge, uint64_t ino, struct inode *merged);
/* Makes an object come out of the commit as the view `from` has it, and lists it as a change. If
 * `from` lacks the object, it is deleted. A dry run only lists it. */
int merge_take(const struct merge *merge, const struct view *from, const struct store_key *key);

#endif
