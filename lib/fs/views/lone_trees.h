/* Counting the files of lone trees without reading their names.
 *
 * A *lone* directory is one that only one of two views has. A folded diff shows a tree of those as
 * one line, and the inode of each tells how many files it has. All calls run under one hold of the
 * store's lock. */
#ifndef VOFS_FS_VIEWS_LONE_TREES_H
#define VOFS_FS_VIEWS_LONE_TREES_H

#include "base/set.h"
#include "fs/core/op.h"

/* Set `views` and `work_left`, and leave the other members zero. */
struct lone_trees {
    const struct view *views[2];
    size_t *work_left;       /* see fs/core/work.h; any call can fail with -E2BIG if this is set */
    struct set shared, lone; /* the directories that have been looked at */
    struct buffer directories; /* those that are lone and have names in them */
    struct set opened;         /* the directories whose trees need their names read after all */
    bool has_directories[2];   /* the view has one of those */
};

/* Takes each key that a scan of the changes visits. Returns 1 if the diff can pass over it, since
 * it is an inode that a view lacks or a name in such a directory. Otherwise it returns 0, or fails
 * as lone_trees_finish() does. */
int lone_trees_take(struct lone_trees *trees, const struct store_key *key);
/* Says that the diff needs the names in this directory's tree, if that is lone. Returns 0 or
 * -ENOMEM. */
int lone_trees_open(struct lone_trees *trees, uint64_t ino);
/* Ends the scan. `written` has the inodes that the diff has not passed over. A tree in which one of
 * those has a name is opened too, since the name may be one end of a move. It then visits each name
 * in the opened trees, and adds up the files of the others. Fails with -EAGAIN at damage, or as
 * `visit` does. */
int lone_trees_finish(struct lone_trees *trees, const struct set *written, store_visitor *visit,
                      void *context);
/* Returns how many files are below the top directory of a lone tree that was not opened, and
 * otherwise 0. */
uint64_t lone_trees_files(const struct lone_trees *trees, uint64_t ino);
/* Frees all that the struct holds. */
void lone_trees_free(struct lone_trees *trees);

#endif
