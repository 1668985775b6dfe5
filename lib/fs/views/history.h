/* What history.c offers to this layer, for callers that hold the store's lock. */
#ifndef VOFS_FS_VIEWS_HISTORY_H
#define VOFS_FS_VIEWS_HISTORY_H

#include "fs/core/op.h"
#include "fs/history.h"

/* Describes the step that begins at the state, or the interval if the state is inside a step. Fails
 * with -ENOENT if the state is NULL. */
int step_describe_from(const struct fs *fs, const struct view *state, struct history_step *step);

#endif
