/* Differences as a patch in git's format. patch(1) also accepts it, except for binary files. Like
 * git, it covers only files and symlinks, and of a file's mode only the owner's execute bit. */
#ifndef VOFS_SRC_REVIEW_PATCH_H
#define VOFS_SRC_REVIEW_PATCH_H

#include "api/vofs.h"
#include "base/path_filter.h"
#include "src/cli/exit_status.h"
#include "src/tree/differences.h"

/* Prints the patch on standard output. It reads the files of both views through the mount. Of a
 * directory that has moved, it has only the files that `filter` takes. A terminal gets colour,
 * control and direction characters escaped, only the names of binary files, and ignored trees and
 * git's own files last. After a failure it ends any pager, prints why, and ends the patch so that
 * 'git apply' refuses it. */
enum exit_status print_patch(struct vofs_mount *mount, const struct differences *differences,
                             const struct path_filter *filter);

#endif
