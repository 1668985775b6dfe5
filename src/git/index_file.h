/* Telling a refreshed index from a changed one, without libgit2. */
#ifndef VOFS_SRC_GIT_INDEX_FILE_H
#define VOFS_SRC_GIT_INDEX_FILE_H

#include "src/git/state.h"

/* Whether a side's index differs from the base's in more than its stat data and its caches. When in
 * doubt, it says that it does. */
bool index_file_has_changed(struct repo *repo, enum fs_side side, const char *name);

#endif
