/* The list of paths that differ between two views, as fetched from the daemon. */
#ifndef VOFS_SRC_TREE_DIFFERENCES_H
#define VOFS_SRC_TREE_DIFFERENCES_H

#include "api/vofs.h"
#include "base/buffer.h"
#include "fs/diff.h"

#include <jansson.h>
#include <stddef.h>

struct differences {
    /* The directories of the old and the new view, relative to the top of the mount. The live tree
     * is "". */
    const char *views[2];
    const struct fs_difference *items;
    size_t count;
    struct buffer all_moves; /* struct fs_difference: each R, also those that were filtered out */
    struct buffer answer, item_storage; /* own the memory that the fields above point into */
};

/* Fetches the changes from the view `first` to the view `second`, both spelled for the daemon. If
 * `second` is NULL, fetches the changes made in the transaction `first`, or those since the point
 * `first`. Returns 0 or a negative errno, and prints nothing. Call differences_free() either
 * way. */
int differences_fetch(const struct vofs_mount *mount, const char *first, const char *second,
                      struct differences *differences);
/* Like differences_fetch(), for any query that answers as "diff" does. `words` ends with NULL. */
int differences_ask(const struct vofs_mount *mount, const char *const *words,
                    struct differences *differences);
/* Removes what the filter does not take. Returns 0 or -ENOMEM. */
int differences_filter(struct differences *differences, const struct path_filter *filter);
/* Frees the memory of a list that was fetched or is all zeros. */
void differences_free(struct differences *differences);
/* Returns "file", "directory", "symlink" or "special". */
const char *file_type_name(uint32_t mode);
/* Returns the array that 'diff --json' prints, which the caller releases, or NULL without
 * memory. */
json_t *differences_json(const struct differences *differences);

#endif
