/* The directories in which a view has made changes. */
#ifndef VOFS_FS_TREE_CHANGED_H
#define VOFS_FS_TREE_CHANGED_H

#include "base/set.h"
#include "fs/core/op.h"

/* Adds to `directories` each directory in which `view` has other names than `base` may have, and
 * all that are above it in either view. `with_inodes` also counts a change to a directory's inode,
 * or to a file in it, which takes a read for each. Returns 0 or an error. */
int list_changed_directories(const struct fs *fs, const struct view *view, const struct view *base,
                             bool with_inodes, struct set *directories);

#endif
