/* Finding the files that the live tree has made anew, for the merge of an undo.
 *
 * An undo brings a deleted file back under a new inode number, and the next undo was drafted from a
 * state that has the old one. If the two files have the same names and differ at most in their
 * times, the merge takes them for one, so that moves and hard links carry over. */
#ifndef VOFS_FS_MERGE_REMADE_H
#define VOFS_FS_MERGE_REMADE_H

#include "fs/merge/model.h"

/* Calls node_pair_files() for each such file among `inos`, a list of uint64_t. It must come after
 * pair_directories(), and before any slot is loaded. */
void pair_remade_files(struct merge *merge, const struct buffer *inos);

#endif
