/* The steps of a plan that settle names: VERB_TAKE and VERB_KEEP. */
#ifndef VOFS_FS_MERGE_STEPS_H
#define VOFS_FS_MERGE_STEPS_H

#include "fs/merge/model.h"

/* Carries out those steps in order, if there is a plan. A path that is not valid fails the merge
 * with -EINVAL, and a file that is taken into a directory that no view has, with -ENOENT. */
void steps_apply(struct merge *merge);

#endif
