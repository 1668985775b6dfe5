/* Caches in a merge. A cache that both sides have changed in the same place cannot be mixed, and
 * need not be kept, so the live tree's stays whole. */
#ifndef VOFS_SRC_MERGE_CACHES_H
#define VOFS_SRC_MERGE_CACHES_H

#include "src/plan/plan.h"

/* Whether a directory's path alone shows that it is a cache. */
bool cache_has_usual_name(const char *directory);
/* Whether a directory of the tree at `root` has a valid CACHEDIR.TAG. */
bool cache_has_tag(const char *root, const char *directory);

/* Keeps the live tree's version of each cache that has one of the conflicts, with a note. It adds
 * the caches to `kept`, a list of src/cli/paths.h. */
void caches_settle(struct plan *plan, const struct buffer *conflicts, struct buffer *kept);

#endif
