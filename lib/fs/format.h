/* Making a new store in a file, on a device or in an RBD image. */
#ifndef VOFS_FS_FORMAT_H
#define VOFS_FS_FORMAT_H

#include "fs/fs.h"

/* Works as fs_format() does, for a backing that was opened from `path`. In addition, it makes a
 * file private to its owner, and wipes the signatures of other formats from a device. If it cannot,
 * or if the parameters are wrong, it fails and leaves the old content. */
int fs_format_path(struct backing *backing, const char *path, const struct flash_params *params,
                   bool force, const struct env *env, struct error *error);

#endif
