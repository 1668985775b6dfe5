/* Making the image of a new store, and copying the directory into it. */
#ifndef VOFS_SRC_INIT_FIRST_COPY_H
#define VOFS_SRC_INIT_FIRST_COPY_H

#include "base/path_filter.h"
#include "registry/find.h"

#include <stdbool.h>

/* Checks that there is room, formats the image, and scans the directory into it with no daemon. The
 * store is then closed, and has no history. Prints why if it returns false. It appends the paths
 * that are outside the tree to `outside`, each with a NUL. */
bool first_copy(const struct tracked_place *place, const struct path_filter *excluded,
                struct buffer *outside);

#endif
