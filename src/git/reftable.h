/* Repositories that keep their refs in reftables, which neither libgit2 nor this folder can read.
 */
#ifndef VOFS_SRC_GIT_REFTABLE_H
#define VOFS_SRC_GIT_REFTABLE_H

#include "src/git/state.h"

/* If both sides have changed the tables, this gives them and the checkouts (struct checkout) to the
 * preferred side, or refuses the merge, and returns true. Otherwise it only guards the tables. */
bool reftable_settle(struct repo *repo, struct buffer *checkouts);

#endif
