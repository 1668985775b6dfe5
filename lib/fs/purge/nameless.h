/* What a purge can tell of files that no view has under a name, because they came and went between
 * two restore points. */
#ifndef VOFS_FS_PURGE_NAMELESS_H
#define VOFS_FS_PURGE_NAMELESS_H

#include "fs/purge/search.h"

/* Adds the orphan to the search if its last name was one of those searched for, or below one. An
 * inode remembers only the hash of its name, so a glob finds only the orphans in directories that
 * it matches. */
int purge_consider_orphan(struct purge_search *search, const struct view *view, uint64_t ino);
/* Whether the flash has a dead directory entry for the first name of the path that no view has. */
bool purge_path_has_trace(const struct purge_search *search, const char *path);

#endif
