/* What a transaction loses to a preference for the live tree. */
#ifndef VOFS_FS_MERGE_OVERRULED_H
#define VOFS_FS_MERGE_OVERRULED_H

#include "fs/merge/model.h"

/* Appends to `merge->overruled` the transaction's path of each file or directory with content that
 * the result lacks for that reason, each with a NUL. It leaves out what lies in a listed
 * directory. */
void overruled_collect(struct merge *merge);

#endif
