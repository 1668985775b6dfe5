/* The extra conflicts of a serializable transaction. */
#ifndef VOFS_FS_MERGE_SERIALIZABLE_H
#define VOFS_FS_MERGE_SERIALIZABLE_H

#include "fs/merge/three_way.h"

/* Calls merge_conflict() for everything that the transaction has read and the live tree has changed
 * since the begin. No preference resolves these. Does nothing unless the transaction is
 * serializable. */
int merge_check_read_set(struct merge *merge);

#endif
