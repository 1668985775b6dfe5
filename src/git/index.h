/* Merging git's index by entry. */
#ifndef VOFS_SRC_GIT_INDEX_H
#define VOFS_SRC_GIT_INDEX_H

#include "src/git/entries.h"

/* Opens the three versions of an index. The live tree's is opened in the scratch view, where it
 * becomes the result. Returns NULL, or the reason why they cannot be merged. Call indexes_close()
 * either way. */
const char *indexes_open(struct repo *repo, const char *name, git_index *indexes[VERSIONS]);
/* Frees indexes that are open or NULL. */
void indexes_close(git_index *indexes[VERSIONS]);

/* Merges the open indexes and writes the result, or refuses the merge for the entries that clash.
 * `heads` has the commit that each side has checked out, and at SIDE_SCRATCH the result's. It is
 * NULL unless the result's commit has the work of both sides. */
void indexes_merge(struct repo *repo, const struct merge_site *site, git_index *indexes[VERSIONS],
                   const char *const *heads);

/* Lists the paths in the work tree that one side's index has as unmerged, if libgit2 can read it.
 */
void index_list_unmerged(struct repo *repo, enum fs_side side, const char *name,
                         struct buffer *paths);

#endif
