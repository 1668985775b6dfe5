/* Building a struct fs_changes from the keys that a commit or a rollback changes. */
#ifndef VOFS_FS_MERGE_CHANGES_H
#define VOFS_FS_MERGE_CHANGES_H

#include "fs/types.h"

/* A store_visitor whose context is a struct fs_changes. It lists the key if it belongs to an inode,
 * a directory entry or an orphan mark, and ignores any other. Returns 0 or -ENOMEM. */
int changes_add(void *changes, const struct store_key *key);

#endif
