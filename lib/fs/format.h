/* Making a new store in a file or on a device of the host. */
#ifndef VOFS_FS_FORMAT_H
#define VOFS_FS_FORMAT_H

#include "fs/fs.h"

/* As fs_format(), for a backing that was opened from `path`. A file ends up private to its owner,
 * and a device has no signature of another format left. If either cannot be had, or the parameters
 * are wrong, the old content stays. */
int fs_format_path(struct backing *backing, const char *path, const struct flash_params *params,
                   bool force, const struct env *env, struct error *error);

#endif
