/* Correcting the overlay for a file: its content, its inode and its aliases. */
#ifndef VOFS_FS_MERGE_FILE_OUTPUT_H
#define VOFS_FS_MERGE_FILE_OUTPUT_H

#include "fs/merge/model.h"

/* Writes the file as the slots that lead to it want it. If they want different versions, each
 * further one gets a new inode, and its slots are changed to lead there. So call it before
 * output_directory(). A file without a name becomes an orphan. */
void output_file(struct merge *merge, struct node *file);

#endif
