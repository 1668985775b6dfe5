/* Making new git commands in the live tree wait for a merge.
 *
 * 'git commit' reads the index before it locks it. If a merge came in between, git would write the
 * old index back, and the user's next commit would revert the transaction's. And a loop of 'git
 * status' can rewrite the index more often than a plan can be drawn up.
 *
 * Every git command opens HEAD first, so a write lease on that file holds it up. Unlike one of
 * git's lock files, a lease makes no command fail, and cannot be left behind. Only the owner of a
 * file can take one, so a merge into another user's repository goes without.
 *
 * In a tracked directory, the lease would keep the daemon out too. There it is on the file
 * "config", which git opens as early, and only if the daemon will have no reason to open that. */
#ifndef VOFS_SRC_MERGE_GIT_PAUSE_H
#define VOFS_SRC_MERGE_GIT_PAUSE_H

#include "src/plan/plan.h"

/* Start from zeros. */
struct git_pause {
    struct buffer heads;    /* absolute paths, for paths_next() */
    struct buffer to_lease; /* likewise */
    struct buffer leases;   /* file descriptors */
    const char *tracked;    /* the tracked directory, or NULL on a mount */
    bool has_begun;
};

/* Adds the repositories whose index in the live tree the plan goes by. */
void git_pause_cover(struct git_pause *pause, const struct plan *plan);
/* Holds up new git commands in those repositories, unless it already does. Returns false, and holds
 * up nothing, if a command has locked an index, or is under way and may write one back. */
bool git_pause_begin(struct git_pause *pause);
/* Holds up new git commands for a git directory of a tracked directory, as far as it can, whatever
 * those that are under way are doing. `git_directory` is a path in the tree. */
void git_pause_for_scan(struct git_pause *pause, const char *tracked, const char *git_directory);
/* Lets the commands go on. */
void git_pause_end(struct git_pause *pause);
/* Ends the pause, and frees the lists. */
void git_pause_free(struct git_pause *pause);

#endif
