/* Comparing two views by walking down both trees, level by level. The cost follows the size of the
 * trees and not that of the change, and the walk can stop at any moment. */
#ifndef VOFS_FS_VIEWS_TREE_WALK_H
#define VOFS_FS_VIEWS_TREE_WALK_H

#include "fs/types.h"

/* Set the first three members and maybe `is_hasty`, and leave the others zero. */
struct tree_walk {
    struct fs *fs;
    struct view_id old, new;
    /* A hasty walk compares neither content nor xattrs, so it can miss a change, and its `aspects`
     * are no more than a guess. It lists a directory that has replaced another as an M, and does
     * not look into it. */
    bool is_hasty;
    struct buffer found; /* a list of fs/diff.h, in no order, which may have repeats */
    bool skips_trees;    /* an added, deleted or moved directory was not looked into */
    struct buffer queue; /* the directories that both views have at one path */
    size_t next;         /* the index in the queue of the first that is not finished */
};

/* Compares what the views have at a path, and queues it if both have a directory there. */
int tree_walk_add(struct tree_walk *walk, const char *path);
/* Compares about this many further names, with the lock held throughout. */
int tree_walk_advance(struct tree_walk *walk, size_t names);
/* Whether no name is left to compare. */
bool tree_walk_is_done(const struct tree_walk *walk);
/* Frees all that the walk holds. */
void tree_walk_free(struct tree_walk *walk);

#endif
