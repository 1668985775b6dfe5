/* Comparing and merging commits. The objects must be open. */
#ifndef VOFS_SRC_GIT_COMMITS_H
#define VOFS_SRC_GIT_COMMITS_H

#include "src/git/entries.h"

/* Returns the id of the best common ancestor of two commits, or NULL if none can be found. */
const char *commits_ancestor(struct repo *repo, const char *a, const char *b);
/* Whether `part` is `whole` or one of its ancestors. */
bool commits_contain(struct repo *repo, const char *whole, const char *part);

/* Returns the id of a commit that has the work of both sides: one of the two if it contains the
 * other, or else a new merge commit. `commits` has the base's too, which may be NULL. Returns NULL
 * if the histories are unrelated or cannot be read. For files that clash, it refuses the merge and
 * returns the live tree's commit. */
const char *commits_join(struct repo *repo, const struct merge_site *site,
                         const char *const commits[VERSIONS]);

#endif
