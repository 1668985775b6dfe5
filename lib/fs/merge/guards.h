/* Checking that what a merge was planned for still holds. Only a preview of a planned merge does
 * that; in any other, these calls do nothing. */
#ifndef VOFS_FS_MERGE_GUARDS_H
#define VOFS_FS_MERGE_GUARDS_H

#include "fs/merge/model.h"

/* Fails the merge with -ERESTART if a guard of its plan does not hold, or if the transaction has
 * another base by now. If the guards fail only for names that the live tree has made since, it
 * fails with -EINPROGRESS instead, as those may be lock files that go again. */
void guards_check(struct merge *merge);

/* Call it for a name that a step of the plan settles. Fails the merge with -ERESTART if either side
 * has changed the name or its file since the plan was begun, as the step would then undo that
 * unseen. */
void guard_taken(struct merge *merge, const struct slot *slot);
/* Call it for a name that a preference settles. Fails the merge with -ERESTART if the planner
 * cannot have known what is lost: the conflict has come up since the plan was begun, or the
 * transaction loses and has written since. */
void guard_overruled(struct merge *merge, const struct slot *slot, enum fs_side winner);

#endif
