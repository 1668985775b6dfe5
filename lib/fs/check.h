/* The file layer's part of fsck: checking every view of a tree, and repairing the live one.
 *
 * Transactions are not repaired, because at the commit their repairs would conflict with the same
 * repairs in the live tree. */
#ifndef VOFS_FS_CHECK_H
#define VOFS_FS_CHECK_H

#include "fs/fs.h"

struct fs_problem {
    const struct view_info *view;
    const char *path; /* from the view's root; "#N" stands for inode N if that has no name */
    const char *what; /* a description for the user */
    bool repaired;
};

/* Returns the problem's path as seen from the top of a mount, or NULL if memory runs out. The
 * caller frees it. */
char *fs_problem_path(const struct fs_problem *problem);
/* Whether the problem is in a view that goes away by itself: a restore point, a shelved
 * transaction, or a view without a name. */
bool fs_problem_is_in_history(const struct fs_problem *problem);

/* The visitor runs under the store's lock. The problem is valid only during the call. */
typedef void fs_problem_visitor(void *context, const struct fs_problem *problem);

/* Reads everything that each view of the container holds, and reports each problem to `visit`. It
 * holds the store's write lock throughout, and needs no open struct fs.
 *
 * With `repair` it rebuilds what can be inferred, removes names that lead nowhere, and links
 * nameless files into lost+found. Reading lost content still fails afterwards. Returns 0 if the
 * check ran to its end, whatever it found. */
int fs_check(struct store *store, struct container *container, bool repair,
             fs_problem_visitor *visit, void *context);

#endif
