/* Finding the directories that git ignores. Only the patterns of the old view count, so that a
 * command cannot hide its changes by adding to .gitignore. */
#ifndef VOFS_SRC_REVIEW_IGNORED_H
#define VOFS_SRC_REVIEW_IGNORED_H

#include "base/buffer.h"
#include "base/path_filter.h"

#include <stddef.h>

/* A zeroed one has no directory. */
struct ignored_trees {
    void *tops; /* a tsearch() tree of paths */
};

/* Finds the ignored directories that hold a fair part of the changes, which are sorted as by
 * changes_sort_as_tree(). `old_view` is an absolute path, or NULL if that view may not be read. A
 * directory that `named` names, or names a part of, is left out. So is one whose patterns cannot be
 * read. Returns 0 or -ENOMEM. Call ignored_trees_free() either way. */
int ignored_trees_find(const char *old_view, const struct buffer *changes,
                       const struct path_filter *named, struct ignored_trees *trees);
/* Frees the paths. */
void ignored_trees_free(struct ignored_trees *trees);
/* Returns the length of the leading part of `path` that is such a directory, or 0. */
size_t ignored_top_length(const struct ignored_trees *trees, const char *path);

#endif
