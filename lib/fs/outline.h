/* What a step of the history has changed, at a cost that suits a list of many steps.
 *
 * A diff costs as much as the change is large, and holds the store's lock all the while. A change
 * of more than about FS_OUTLINE_FILES files is therefore not diffed. The two trees are compared
 * from the top instead, for a limited number of names, and the result is *partial*: what it lists
 * is true, but more may have changed, and an added or deleted directory is listed without its
 * contents.
 *
 * The lists are those of fs/diff.h, with details. fs/fs.h has the rules for all calls. */
#ifndef VOFS_FS_OUTLINE_H
#define VOFS_FS_OUTLINE_H

#include "fs/diff.h"

enum {
    FS_OUTLINE_FILES = 12000,
    /* In the units of fs/core/work.h: the work that each row of a screen adds to what the rows
     * share, and how much they may save up. The savings are enough to count an added tree of about
     * 7,000 files. */
    FS_WORK_PER_ROW = 6000,
    FS_WORK_SAVED_MAX = 100000,
};

/* Appends the differences from one view to another, as fs_diff_folded() does. */
int fs_outline(struct fs *fs, struct view_id old, struct view_id new, struct buffer *list,
               bool *is_partial);
/* Works as fs_outline() does, but takes its work from `*work_left`. If that is too little for the
 * diff, the result is partial, and has what a hasty walk (fs/views/tree_walk.h) finds at a few
 * paths. Those are chosen among all deletions, if there are at most about twice FS_OUTLINE_FILES or
 * the work allows. Otherwise they are near the top of the tree. */
int fs_outline_within(struct fs *fs, struct view_id old, struct view_id new, size_t *work_left,
                      struct buffer *list, bool *is_partial);
/* Appends the differences at and below some paths, which each end with a NUL. It may append others
 * too, and folds nothing. For paths that are no directories, the cost does not depend on the size
 * of the change. */
int fs_outline_below(struct fs *fs, struct view_id old, struct view_id new, const char *paths,
                     size_t paths_length, struct buffer *list, bool *is_partial);

/* Appends, in no order, each path of `old` that `new` has lost and that the live tree still lacks.
 * A file that has only moved is not lost. The letter is D, or R if a directory above the path has
 * moved since: the new path is then where the file would be today. The result is never partial. */
int fs_list_deleted(struct fs *fs, struct view_id old, struct view_id new, struct buffer *list);

#endif
