/* Opening and releasing a file. */
#ifndef VOFS_FUSE_OPS_OPEN_H
#define VOFS_FUSE_OPS_OPEN_H

#include "fuse/daemon.h"
#include "fuse/nodes/node.h"

/* The handle of an open inode is a serial number, shifted left past these flags. */
enum {
    HANDLE_MAPPABLE = 1, /* it is open for reading and writing */
    HANDLE_WRITES = 2,
    HANDLE_FLAG_BITS = 2,
};

/* Counts the file as open, and gives `file` its handle. Returns 0 or -ENOMEM. */
int file_open(struct daemon *daemon, struct node *node, struct fuse_file_info *file);
/* Undoes file_open(), and drops the writes that were staged through the handle. */
void file_release(struct daemon *daemon, struct node *node, const struct fuse_file_info *file);

#endif
