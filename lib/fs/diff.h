/* The differences between two views, by path. A list of them is text, so that it can be sent as it
 * is. Only the calls that compare two views need a tree; fs/fs.h has the rules for those. */
#ifndef VOFS_FS_DIFF_H
#define VOFS_FS_DIFF_H

#include "base/path_filter.h"
#include "fs/types.h"

/* In what a file or directory differs. */
enum {
    DIFFERS_IN_CONTENT = 1 << 0, /* or in its type, its target or its device */
    DIFFERS_IN_MODE = 1 << 1,
    DIFFERS_IN_OWNER = 1 << 2, /* or in its group */
    DIFFERS_IN_XATTRS = 1 << 3,
    DIFFERS_IN_MTIME = 1 << 4,
};

/* A file or directory as one view has it. All is 0 if the view lacks it. If it is damaged, the mode
 * has at most its type. */
struct fs_file_state {
    uint64_t ino;
    uint64_t size; /* in bytes; 0 for a directory */
    uint32_t mode;
};

/* A directory that has moved is one difference. What has changed below it is listed at its old path
 * if it was deleted, and otherwise at its new one. */
struct fs_difference {
    char letter;          /* A for added, D for deleted, M for changed, R for moved */
    const char *path;     /* from the top of the tree, which itself is "." */
    const char *new_path; /* where a move leads; otherwise NULL */
    /* The details, which fs_diff() leaves at 0. */
    struct fs_file_state old, new;
    unsigned aspects; /* for M, the DIFFERS_IN bits. A file that moved and changed has an M too */
};

/* Appends the differences from one view to another, sorted by path. The cost grows with the change,
 * not with the tree. */
int fs_diff(struct fs *fs, struct view_id old, struct view_id new, struct buffer *list);
/* Works as fs_diff() does, and adds the details, for which it reads each inode that it lists. */
int fs_diff_in_detail(struct fs *fs, struct view_id old, struct view_id new, struct buffer *list);
/* Works as fs_diff_in_detail() does, but also lists a file that an equal one has replaced, as an M
 * without aspects. The two may differ in their hard links. */
int fs_diff_with_replacements(struct fs *fs, struct view_id old, struct view_id new,
                              struct buffer *list);
/* Works as fs_diff_in_detail() followed by fs_differences_fold(), but faster: of a file that was
 * added, deleted or moved it tells only the inode number and the type, and of a tree that was
 * added or deleted whole it reads only the directories' inodes. Unless `work_left` is NULL, it
 * takes its work from there (see fs/core/work.h), and fails with -E2BIG as soon as it sees that
 * there is too little. It has then appended nothing. */
int fs_diff_folded(struct fs *fs, struct view_id old, struct view_id new, size_t *work_left,
                   struct buffer *list);

/* Returns the DIFFERS_IN bits for all in which an inode differs between two views, or an error. */
int fs_compare(struct fs *fs, uint64_t ino, struct view_id old, struct view_id new);

/* Whether it is an M whose two files are equal but for their mtimes. It needs the details. */
static inline bool fs_difference_is_only_in_time(const struct fs_difference *difference)
{
    return difference->letter == 'M' && (difference->aspects & ~(unsigned)DIFFERS_IN_MTIME) == 0;
}
/* Adds a difference to a list, with its details if it has any. Returns 0 or -ENOMEM. */
int fs_difference_append(struct buffer *list, const struct fs_difference *difference);
/* Reads the next difference, whose paths then point into the list. Start with `*cursor` at 0.
 * Returns false at the end of the list. */
bool fs_difference_next(const struct buffer *list, size_t *cursor,
                        struct fs_difference *difference);
/* Whether a difference is nothing that a user did: only a time of modification, or git's index,
 * which even 'git status' rewrites. It needs the details. */
bool fs_difference_is_noise(const struct fs_difference *difference);
/* Appends the rest of the list from `cursor` on to `array`, as struct fs_difference. Returns 0 or
 * -ENOMEM. */
int fs_differences_parse(const struct buffer *list, size_t cursor, struct buffer *array);
/* Removes from a sorted array of differences all that lies in a directory that was added or deleted
 * with it. The size of that directory grows by the number of those that are not directories, and by
 * the sizes of those that are. */
void fs_differences_fold(struct buffer *array);

/* --- Paths below directories that have moved. These calls need a list with details. --- */

/* The directories that have moved. It points to the paths of a list of differences. */
struct fs_moves {
    struct buffer by_old_path, by_new_path;
};
/* Fills `moves`, which the caller frees even after a failure. Returns 0 or -ENOMEM. */
int fs_moves_find(const struct buffer *array, struct fs_moves *moves);
/* Frees the lists. */
void fs_moves_free(struct fs_moves *moves);
/* Returns where the directories above a path of the old view have taken it, or with `goes_back`
 * where a path of the new view was. The caller frees the result, which is NULL without memory. */
char *fs_moves_follow(const struct fs_moves *moves, const char *path, bool goes_back);

/* Whether the filter takes the difference: it includes one of its paths, and does not exclude where
 * it leads. A path below a moved directory counts under both its names. Returns 1, 0 or -ENOMEM. */
int fs_difference_is_chosen(const struct fs_difference *difference, const struct fs_moves *moves,
                            const struct path_filter *filter);
/* Removes from an array what the filter does not take. Returns 0 or -ENOMEM. */
int fs_differences_filter(struct buffer *array, const struct path_filter *filter);

#endif
