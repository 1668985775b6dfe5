/* The work tree that belongs to a checkout. */
#ifndef VOFS_SRC_GIT_WORK_TREE_H
#define VOFS_SRC_GIT_WORK_TREE_H

#include "src/git/entries.h"

/* Returns the site for merging the ref or index `name`, in the checkout whose names begin with
 * `prefix`. It has no work tree if there is none within the tree. The objects must be open. */
struct merge_site work_tree_site(struct repo *repo, const char *prefix, const char *name);

/* Whether the live tree has edited a file and left its stat data, to the second, as in the base. */
bool work_tree_has_racy_edit(struct repo *repo);

#endif
