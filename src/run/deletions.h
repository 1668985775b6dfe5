/* The line with which a plain run tells that it has deleted files. */
#ifndef VOFS_SRC_RUN_DELETIONS_H
#define VOFS_SRC_RUN_DELETIONS_H

#include "src/run/state.h"
#include "src/tree/differences.h"

#include <stddef.h>

struct deletions {
    size_t count;
    const char *example; /* the one that most likely matters; it points into the changes */
};

/* Counts the deleted files, other than those that git keeps for itself and those in caches. A whole
 * repository counts as one. The transaction must still be open. */
struct deletions deletions_find(const struct run *run, const struct differences *changes);
/* Prints the line, if there are any, once the run is committed. */
void deletions_tell(const struct run *run, struct deletions deletions);

#endif
