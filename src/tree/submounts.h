/* Other filesystems that are mounted inside the live tree. They are no part of any transaction, and
 * the kernel detaches one if a commit takes away a directory on the way to it. */
#ifndef VOFS_SRC_TREE_SUBMOUNTS_H
#define VOFS_SRC_TREE_SUBMOUNTS_H

#include "api/vofs.h"
#include "base/buffer.h"

#include <stdbool.h>

/* Lists the paths of the topmost ones, as paths.h has it. */
int submounts_list(const char *root, struct buffer *paths);
/* False, after saying why, if committing the transaction would detach one or write beneath it. */
bool commit_spares_submounts(const struct vofs_mount *mount, const char *name);

#endif
