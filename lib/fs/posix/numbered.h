/* Creating an inode under a number that another view has given out. */
#ifndef VOFS_FS_POSIX_NUMBERED_H
#define VOFS_FS_POSIX_NUMBERED_H

#include "fs/files.h"

/* Works as fs_create() does, but unless `ino` is 0, the inode gets that number. The view must have
 * no name for it. An orphan of that number is replaced. */
int create_numbered(struct fs *fs, struct fs_ref directory, const char *name,
                    const struct fs_new *new, uint64_t ino, struct fs_attr *attr);

#endif
