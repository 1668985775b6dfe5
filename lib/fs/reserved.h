/* The names that vofs itself gives to places in a tree. */
#ifndef VOFS_FS_RESERVED_H
#define VOFS_FS_RESERVED_H

#include "store/store.h"

/* In the root of every view this name is kept free. */
#define FS_CONTROL_NAME ".vofs"
/* The directories in that, which have the trees of views. */
#define FS_SNAPSHOTS_NAME "snapshots"
#define FS_TRANSACTIONS_NAME "txn"
#define FS_VERSIONS_NAME "versions"

#define FS_SHELTER_NAME "lost+found"

struct fs_place {
    char text[sizeof FS_CONTROL_NAME "/" FS_SNAPSHOTS_NAME "/" + STORE_NAME_MAX];
};

/* Where a mount shows a view, from its top directory. That is "" for the live one. */
struct fs_place fs_view_place(const struct view_info *view);
/* A name for the directory of what has lost its own, if so many were taken already. */
struct fs_place fs_shelter_name(unsigned taken);

#endif
