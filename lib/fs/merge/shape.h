/* Making sure that the directories of the result form a tree.
 *
 * Decisions that are each sound can leave a name in a directory that is gone, a directory with two
 * names, or a cycle of directories that is cut off from the root. */
#ifndef VOFS_FS_MERGE_SHAPE_H
#define VOFS_FS_MERGE_SHAPE_H

#include "fs/merge/model.h"

/* Brings back each directory that something stays in, and breaks each cycle for the preferred side.
 * It reports a conflict for what it cannot mend. Afterwards the model needs no more loading. */
void shape_mend(struct merge *merge);

#endif
