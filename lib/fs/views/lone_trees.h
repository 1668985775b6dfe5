/* Counting the files of lone trees without reading their names.
 *
 * A *lone* directory is one that only one of two views has. A folded diff shows a tree of those as
 * one line, and the inode of each tells how many files it has. All calls run under one hold of the
 * store's lock. */
#ifndef VOFS_FS_VIEWS_LONE_TREES_H
#define VOFS_FS_VIEWS_LONE_TREES_H

#include "base/set.h"
#include "fs/core/op.h"

/* Set `views`, and leave the other members zero. */
struct lone_trees {
    const struct view *views[2];
    struct set shared, lone;   /* the directories that have been looked at */
    struct buffer directories; /* those that are lone and have names in them */
    bool has_directories[2];   /* the view has one of those */
};

/* Takes each key that store_scan_changes() visits. Returns 1 if the diff can pass over it, since it
 * is an inode that a view lacks or a name in such a directory. Otherwise it returns 0, or fails as
 * lone_trees_count() does. */
int lone_trees_take(struct lone_trees *trees, const struct store_key *key);
/* Adds up the files of each tree. `written` has the inodes that the diff has not passed over. Fails
 * with -EAGAIN if the names are needed after all: one of those inodes has a name in a lone tree, or
 * there is damage. */
int lone_trees_count(struct lone_trees *trees, const struct set *written);
/* Returns how many files are below the top directory of a lone tree, or 0 for any other inode. */
uint64_t lone_trees_files(const struct lone_trees *trees, uint64_t ino);
/* Frees all that the struct holds. */
void lone_trees_free(struct lone_trees *trees);

#endif
