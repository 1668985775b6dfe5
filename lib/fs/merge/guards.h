/* Checking that what a merge was planned for still holds. */
#ifndef VOFS_FS_MERGE_GUARDS_H
#define VOFS_FS_MERGE_GUARDS_H

#include "fs/merge/model.h"

/* Fails the merge with -ERESTART if a guard of its plan does not hold, or if the transaction has
 * another base by now. If the guards fail only for names that the live tree has made since, it
 * fails with -EINPROGRESS instead, as those may be lock files that go again. */
void guards_check(struct merge *merge);

#endif
