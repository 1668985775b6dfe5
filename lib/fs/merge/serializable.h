/* The extra conflicts of a serializable transaction. */
#ifndef VOFS_FS_MERGE_SERIALIZABLE_H
#define VOFS_FS_MERGE_SERIALIZABLE_H

#include "fs/merge/model.h"

/* Reports a conflict for everything that the transaction has read and the live tree has changed
 * since the begin. Only a plan's preference for such a path settles it, and not the side that is
 * preferred everywhere. Does nothing unless the transaction is serializable. */
void check_read_set(struct merge *merge);

#endif
