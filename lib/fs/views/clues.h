/* Finding a few paths at which a large change is worth a look, without a diff.
 *
 * The search goes once through the change's deletions in memory, and reads from flash only for the
 * paths that it returns. It passes over all that lies in a directory that only one view has, so a
 * deleted tree gives one path and does not bury a file that was deleted elsewhere. */
#ifndef VOFS_FS_VIEWS_CLUES_H
#define VOFS_FS_VIEWS_CLUES_H

#include "fs/types.h"

/* Appends paths that each end with a NUL: names that `new` has lost, names that it has given to
 * another file, files and directories that it has written, and names that it has added to those.
 * Each directory with a lost name gets a path before any gets a second, and the oldest directories
 * come first. The views need not differ at every path. */
int clues_find(struct fs *fs, struct view_id old, struct view_id new, struct buffer *paths);

#endif
