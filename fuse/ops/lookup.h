/* Looking a name up. */
#ifndef VOFS_FUSE_OPS_LOOKUP_H
#define VOFS_FUSE_OPS_LOOKUP_H

#include "fs/fs.h"
#include "fuse/daemon.h"

/* Serves a lookup request. */
void serve_lookup(fuse_req_t req, fuse_ino_t parent, const char *name);
/* Like entry_of(), for a real name in a real directory. It also tells the inotify events when the
 * kernel gets the name of a directory. Needs the gate. */
int entry_for_name(struct daemon *daemon, struct fs_ref directory, const char *name,
                   const struct fs_attr *attr, struct fuse_entry_param *entry);

#endif
