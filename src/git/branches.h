/* Deciding the value of each branch, tag or other ref. */
#ifndef VOFS_SRC_GIT_BRANCHES_H
#define VOFS_SRC_GIT_BRANCHES_H

#include "src/git/entries.h"
#include "src/git/refs.h"

/* Settles a ref, unless it has been. If both sides have it checked out, `site` has the work tree.
 * It may be NULL. Returns whether the result has the work of both sides. */
bool branch_settle(struct repo *repo, struct ref *ref, const struct merge_site *site);
/* Settles all refs that are left. */
void branches_settle(struct repo *repo);

/* Gives an id that the ref had on the losing side a ref of its own, and tells the user. It does
 * nothing for any other value. */
void branch_rescue(struct repo *repo, const struct ref *ref, enum fs_side loser, const char *value);

#endif
