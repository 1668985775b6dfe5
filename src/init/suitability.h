/* Whether a directory can be tracked. Each call prints the reason if it cannot. */
#ifndef VOFS_SRC_INIT_SUITABILITY_H
#define VOFS_SRC_INIT_SUITABILITY_H

#include <stdbool.h>

/* Checks that FUSE can be used, and that the resolved path is a readable directory outside every
 * vofs mount. */
bool check_directory(const char *directory);
/* Checks that the directory's filesystem has symlinks and RENAME_EXCHANGE. The trial is made in the
 * store's directory if that is on the same filesystem. */
bool check_filesystem(const char *directory, const char *store);
/* Keeps the directory's identity from changing at the next write, as it would on an overlay. */
void settle_identity(const char *directory);

#endif
