/* Merging the directory of objects, in which either side may have packed or pruned. */
#ifndef VOFS_SRC_GIT_PRUNING_H
#define VOFS_SRC_GIT_PRUNING_H

#include "src/git/state.h"

/* Unites the objects, brings back those that one side has pruned and the other needs, and drops the
 * caches that may list what is gone. It must come after all that adds to the needs. */
void pruning_settle(struct repo *repo);

#endif
