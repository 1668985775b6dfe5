/* Freeing the orphans that an earlier mount left behind. */
#ifndef VOFS_FS_POSIX_ORPHANS_H
#define VOFS_FS_POSIX_ORPHANS_H

#include "fs/types.h"

/* Frees the orphans of the live view and of every open transaction. Call it only while no file is
 * open, and without the store's lock. If freeing an orphan would cost a restore point, the rest of
 * that view's orphans stay for the next mount, and that is no error. */
int orphans_reap_all(struct fs *fs);

#endif
