/* The names and paths that vofs itself uses in a tree. */
#ifndef VOFS_FS_RESERVED_H
#define VOFS_FS_RESERVED_H

#include "store/store.h"

/* The control directory. No file may have this name in the root of any view. */
#define FS_CONTROL_NAME ".vofs"
/* The subdirectories of the control directory, in which a mount shows the other views. */
#define FS_SNAPSHOTS_NAME "snapshots"
#define FS_TRANSACTIONS_NAME "txn"
#define FS_VERSIONS_NAME "versions"

/* The directory for files that have lost their names. */
#define FS_LOST_FOUND_NAME "lost+found"

/* A short path, returned by value. */
struct fs_short_path {
    char text[sizeof FS_CONTROL_NAME "/" FS_SNAPSHOTS_NAME "/" + STORE_NAME_MAX];
};

/* Returns the path at which a mount shows a view, from its top directory; "" for the live view. */
struct fs_short_path fs_view_path(const struct view_info *view);
/* Returns the next name to try for lost+found, after `taken` names turned out to be in use:
 * "lost+found", then "lost+found.2", and so on. */
struct fs_short_path fs_lost_found_name(unsigned taken);

#endif
