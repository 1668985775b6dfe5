/* Submounts: other filesystems that are mounted inside the live tree. They are no part of any
 * transaction, and the kernel detaches one if a commit removes a directory on the way to it. */
#ifndef VOFS_SRC_TREE_SUBMOUNTS_H
#define VOFS_SRC_TREE_SUBMOUNTS_H

#include "api/vofs.h"
#include "base/buffer.h"
#include "src/tree/differences.h"

#include <stdbool.h>

/* Adds the absolute paths of the topmost submounts of the mount at `root` to `paths`, a list of
 * paths.h. Returns 0 or a negative errno. */
int submounts_list(const char *root, struct buffer *paths);
/* Returns the first of those paths that a commit with these differences would detach or write
 * beneath, or NULL. `name` is as user.vofs.commit takes it. */
const char *submounts_find_disturbed(const struct vofs_mount *mount, const struct buffer *paths,
                                     const char *name, const struct differences *differences);
/* If committing the transaction `name` would detach a submount or write beneath one, prints why and
 * returns false. Returns true otherwise, and also if the changes cannot be listed: the commit
 * itself will then report the error. */
bool submounts_allow_commit(const struct vofs_mount *mount, const char *name);

#endif
