/* The deleted files that are worth telling a user of. */
#ifndef VOFS_SRC_HISTORY_DELETIONS_H
#define VOFS_SRC_HISTORY_DELETIONS_H

#include "api/vofs.h"
#include "src/tree/differences.h"

#include <stddef.h>

enum {
    DELETION_EXAMPLES = 20
};

struct deletions {
    size_t count;
    /* Those that most likely matter, in that order, and then NULLs. They point into the changes. */
    const char *examples[DELETION_EXAMPLES];
};

/* Counts the deleted files, other than those that git keeps for itself and those in caches. A whole
 * repository counts as one. The old view of the changes must still exist. */
struct deletions deletions_find(const struct vofs_mount *mount, const struct differences *changes);

#endif
