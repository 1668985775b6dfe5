/* Correcting the overlay for a directory: its entries, its xattrs and its inode. */
#ifndef VOFS_FS_MERGE_DIRECTORY_OUTPUT_H
#define VOFS_FS_MERGE_DIRECTORY_OUTPUT_H

#include "fs/merge/model.h"

/* Writes the directory as its slots want it. Any other inode that the node stands for becomes an
 * empty orphan, and so does its own if no slot leads to it. */
void output_directory(struct merge *merge, struct node *directory);

#endif
