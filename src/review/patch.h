/* Differences as a patch in git's format. patch(1) also accepts it, except for binary files. Like
 * git, it covers only files and symlinks, and of a file's mode only the owner's execute bit. */
#ifndef VOFS_SRC_REVIEW_PATCH_H
#define VOFS_SRC_REVIEW_PATCH_H

#include "src/cli/exit_status.h"
#include "src/tree/differences.h"

#include <stdbool.h>

/* Prints the patch on standard output. It reads the files of both views through the mount at
 * `root`. With `for_terminal`, control and direction characters are escaped and binary files are
 * only named. After a failure it prints why, and ends the patch so that 'git apply' refuses it. */
enum exit_status print_patch(const char *root, const struct differences *differences,
                             bool for_terminal);

#endif
