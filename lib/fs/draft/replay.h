/* Making the chosen differences in a transaction. It goes through the public calls, so the tree is
 * sound after each step. */
#ifndef VOFS_FS_DRAFT_REPLAY_H
#define VOFS_FS_DRAFT_REPLAY_H

#include "fs/draft/selection.h"

struct replay_views {
    struct view_id old, new;
    struct view_id target; /* a transaction that is equal to the old view */
};

/* A file that both views have keeps its inode, so a merge sees its moves and links as such. Any
 * other is made anew. With `is_exact`, it keeps its mtime, and its number unless the old view needs
 * that. Otherwise the files that change get the present mtime. After a failure the target has a
 * part of the changes. */
int replay(struct fs *fs, struct replay_views views, const struct selection *selection,
           bool is_exact);

#endif
