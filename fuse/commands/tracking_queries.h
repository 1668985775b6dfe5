/* The queries about a tracked directory. On an ordinary mount each gives -EOPNOTSUPP. */
#ifndef VOFS_FUSE_COMMANDS_TRACKING_QUERIES_H
#define VOFS_FUSE_COMMANDS_TRACKING_QUERIES_H

#include "fuse/call/call.h"

/* "scan DIRECTORY IDENTITY" makes the live tree equal to the directory at that absolute path, and
 * finishes an apply that was cut short. Later commands change the directory at that path. IDENTITY
 * has its fsid, inode number and birth, in hex and with spaces between. */
command_function do_scan;
/* "outside" gives the paths that are outside the tree, as of the last scan. */
command_function ask_outside;
/* "placeholder VIEW INO" succeeds if that inode, in the view with that id, stands for a path that
 * is outside the tree. */
command_function ask_placeholder;
/* "failure" answers as tracking_recall_failure() does. */
command_function ask_failure;
/* "collisions" answers as tracking_take_collisions() does. */
command_function ask_collisions;

#endif
