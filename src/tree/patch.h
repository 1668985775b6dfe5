/* Differences as a patch in git's format, which patch(1) also accepts. Like git, it covers only
 * files and symlinks, and of a file's mode only the owner's execute bit. */
#ifndef VOFS_SRC_TREE_PATCH_H
#define VOFS_SRC_TREE_PATCH_H

#include "src/cli/exit_status.h"
#include "src/tree/differences.h"

/* Prints the patch on standard output. It reads the files of both views through the mount at
 * `root`, and runs diff(1) for the hunks. */
enum exit_status print_patch(const char *root, const struct differences *differences);

#endif
