/* Resolving a commit's conflicts in favour of one side. PREFER_NEITHER resolves nothing. */
#ifndef VOFS_FS_MERGE_PREFER_H
#define VOFS_FS_MERGE_PREFER_H

#include "fs/merge/three_way.h"

/* Decides which files and names the preference resolves, and fills `merge->resolution`. It passes
 * those that it cannot resolve to merge_conflict(). */
int preference_plan(struct merge *merge);
/* Whether the plan covers this object, in which case the rest of the merge must skip it. */
bool preference_resolves(const struct merge *merge, const struct store_key *key);
/* Adds the planned files and names to the batch. Call it last, because its writes of directory
 * inodes must replace the merge's own. It too can find conflicts. */
int preference_apply(struct merge *merge);
/* Frees the plan. It is safe to call even if no plan was made. */
void preference_free(struct merge *merge);

#endif
