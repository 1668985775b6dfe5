/* Checking every view of a tree, and mending the live one. In a transaction the same mend would
 * collide with the live tree's at the commit. */
#ifndef VOFS_FS_CHECK_H
#define VOFS_FS_CHECK_H

#include "fs/fs.h"

struct fs_problem {
    const struct view_info *view;
    const char *path; /* from the root; "#N" stands for an inode that has no name */
    const char *what;
    bool repaired;
};

/* The path through the mount, to be freed. NULL without memory. */
char *fs_problem_path(const struct fs_problem *problem);
/* Whether its view is a restore point or a pin, which go by themselves. */
bool fs_problem_is_in_history(const struct fs_problem *problem);

/* It runs under the store's lock. */
typedef void fs_problem_visitor(void *context, const struct fs_problem *problem);

/* Reads all that each view of the container holds. With `repair`, rebuilds what can be inferred,
 * drops names that lead nowhere, and links nameless files into lost+found. Lost content stays an
 * error. Returns 0 if the check ran, whatever it found. */
int fs_check(struct store *store, struct container *container, bool repair,
             fs_problem_visitor *visit, void *context);

#endif
