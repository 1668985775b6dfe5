/* Finding the directories that are one although their inode numbers differ.
 *
 * Two directories that both sides have made under one name are always one. Where the merge goes by
 * path, so are a directory that a side has removed and the one that it has made in its place. */
#ifndef VOFS_FS_MERGE_PAIRING_H
#define VOFS_FS_MERGE_PAIRING_H

#include "fs/merge/model.h"

/* Calls node_pair() for each such directory. `shared_names` has the names that both sides have
 * written, in the form that fs_changes_next_name() reads. It must come before any slot is loaded.
 */
void pair_directories(struct merge *merge, const struct buffer *shared_names);

#endif
