/* What the names and inodes of a change were before it. An update needs this for its events, since
 * a transaction has no restore points to compare with. */
#ifndef VOFS_FUSE_EVENTS_PRIOR_H
#define VOFS_FUSE_EVENTS_PRIOR_H

#include "base/buffer.h"
#include "fs/fs.h"

/* A zeroed struct knows nothing. */
struct prior_state {
    bool is_known;
    struct buffer names, inodes; /* sorted */
};

/* Reads what the previewed changes are about to replace in the view. Needs the gate, held alone.
 * The state stays unknown without memory, or if the change is so large that programs would notice
 * the wait. */
void prior_record(struct prior_state *prior, struct fs *fs, struct view_id view,
                  const struct fs_changes *changes);
/* Works as fs_getattr() did, for an inode of the change. */
int prior_getattr(const struct prior_state *prior, uint64_t ino, struct fs_attr *attr);
/* Works as fs_lookup() did, for a name of the change. */
int prior_lookup(const struct prior_state *prior, uint64_t directory, const char *name,
                 struct fs_attr *attr);
/* Frees the memory, and leaves the state unknown. */
void prior_free(struct prior_state *prior);

#endif
