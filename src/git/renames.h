/* Following moved directories and renamed files among the entries of a merge. */
#ifndef VOFS_SRC_GIT_RENAMES_H
#define VOFS_SRC_GIT_RENAMES_H

#include "src/git/entries.h"

/* Sorts the entries, and gathers the versions of each file in the entry of the path at which it
 * will be. */
void entries_follow_renames(struct repo *repo, const struct merge_site *site,
                            struct buffer *entries);

#endif
