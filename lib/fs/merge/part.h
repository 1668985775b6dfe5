/* Committing the draft of a part (fs/draft.h). The transaction that it was taken from, the *whole*,
 * gets a new base in the same group: its old base with the part laid over it. The whole itself goes
 * on seeing exactly what it saw, so its diff is the rest, and no cache of it needs a change.
 *
 * The new base lacks what the live tree has changed meanwhile. The rest therefore meets those
 * changes in a later merge, as it would have without the part. */
#ifndef VOFS_FS_MERGE_PART_H
#define VOFS_FS_MERGE_PART_H

#include "fs/core/op.h"

/* Whether the view is the draft of a part. */
bool part_is_draft(const struct view *view);
/* Takes an op on such a draft, whose batch has the merge's corrections. Returns 0 if it can be
 * committed, or else -EIDRM or -ENOLINK, as fs_merge() tells. */
int part_check(const struct op *op);
/* Commits the draft, which has passed part_check(), with the op's batch. */
int part_commit(struct op *op);

#endif
