/* Restoring paths at one instant: in one batch, under one hold of the store's lock.
 *
 * restore.c works in steps, which suits a source that cannot change and a target that nobody sees.
 * This file serves where either is a transaction that programs may be working in. */
#ifndef VOFS_FS_RESTORE_AT_ONCE_H
#define VOFS_FS_RESTORE_AT_ONCE_H

#include "fs/restore.h"

/* Gives the transaction the restore's items, which all have the same source, or fails and changes
 * nothing. It takes the store's lock itself. */
int restore_at_once(struct fs *fs, struct fs_restore *restore, struct view_id transaction);

#endif
