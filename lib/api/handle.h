/* What a handle of a tree holds. Only the files of lib/api look inside. */
#ifndef VOFS_API_HANDLE_H
#define VOFS_API_HANDLE_H

#include "api/vofs.h"
#include "registry/find.h"

struct vofs_mount {
    char *root;                    /* of the FUSE mount */
    int control;                   /* the directory .vofs, open */
    struct tracked_place *tracked; /* or NULL */
    int use_lock;                  /* of a tracked directory's store, or -1 */
};

/* Scans a tracked directory before a call that depends on its present state. It does nothing on a
 * mount, and nothing in the vofs command, which has scanned once. */
int mount_refresh(const struct vofs_mount *mount);

#endif
