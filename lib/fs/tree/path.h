/* Paths from the root: following one down to an inode, and finding an inode's path upward. */
#ifndef VOFS_FS_TREE_PATH_H
#define VOFS_FS_TREE_PATH_H

#include "fs/core/op.h"
#include "fs/layout/inode.h"
#include "fs/types.h"

/* Copies the next name of a path to `name`, and advances `*path` past it. Returns 1, or 0 at the
 * end of the path, or -ENAMETOOLONG. */
int path_next(const char **path, char name[FS_NAME_MAX + 1]);
/* Appends a name to the path that begins at offset `start` of the buffer, with a slash unless that
 * path is empty. It adds no NUL. */
int path_join(struct buffer *path, size_t start, const char *name);
/* Works as fs_resolve() does, within an op. */
int path_resolve(const struct op *op, const char *path, struct fs_attr *attr);

/* A result other than 0 stops the scan. */
typedef int name_visitor(void *context, uint64_t directory, const char *name);
/* Visits each name of an inode once; only damage can hide one. Returns 0, the first nonzero
 * result of `visit`, or -EIO. */
int scan_names(const struct fs *fs, const struct view *view, const struct inode *inode,
               name_visitor *visit, void *context);
/* Appends one of the inode's paths from the root, without a NUL. Fails with -ENOENT, and appends
 * nothing, if the inode is missing or has no name, or if damage hides the path. A read that the
 * host fails gives -EIO. */
int inode_path(const struct fs *fs, const struct view *view, uint64_t ino, struct buffer *path);

/* Detects a cycle in a walk from parent to parent, by Brent's method. Start from zeros. */
struct cycle_detector {
    uint64_t steps;
    uint64_t marked;
};

/* Call this with each inode of the walk. If the walk is in a cycle, a call soon returns true. */
static inline bool cycle_detected(struct cycle_detector *detector, uint64_t ino)
{
    if (detector->steps > 0 && ino == detector->marked)
        return true;
    if ((detector->steps & (detector->steps + 1)) == 0)
        detector->marked = ino;
    detector->steps++;
    return false;
}

#endif
