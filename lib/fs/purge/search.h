/* Finding every inode that any view has at some paths, or below them. The caller holds the store's
 * lock throughout.
 *
 * Only the first view is walked. Each further one is searched by its difference to the one before,
 * so the cost follows the changes and not the number of views. */
#ifndef VOFS_FS_PURGE_SEARCH_H
#define VOFS_FS_PURGE_SEARCH_H

#include "base/path_filter.h"
#include "base/set.h"
#include "fs/core/op.h"
#include "fs/purge.h"

struct purge_search {
    struct fs *fs;
    const struct fs_purge_request *request;
    struct fs_purge_plan *plan;
    struct buffer views; /* of struct view pointers: all of them, with the live one last */
    struct path_filter filter;
    struct set found;       /* the inodes */
    struct set directories; /* those in which a name can match, in any view so far */
};

/* Lists the views and searches them. It adds each name that it finds to the plan's paths, which are
 * then sorted, with repeats. Fails with -ENOENT as fs_plan_purge() does, and with -EEXIST for the
 * top directory. */
int purge_search_run(struct purge_search *search);
/* Frees the search's own memory. */
void purge_search_free(struct purge_search *search);

/* The view at an index of the list, or NULL past its end. */
static inline struct view *purge_search_view(const struct purge_search *search, size_t index)
{
    struct view *const *views = search->views.data;
    return index < search->views.length / sizeof(struct view *) ? views[index] : NULL;
}
/* Whether the file has the request's spared xattr in this view. */
bool purge_search_spares(const struct purge_search *search, const struct view *view, uint64_t ino);
/* Adds a path to the plan. Returns 0 or -ENOMEM. */
int purge_plan_add_path(struct fs_purge_plan *plan, struct fs_purged_path item, const char *path);
/* Sets the plan's obstacle, and returns `error` or -ENOMEM. */
int purge_plan_refuse(struct fs_purge_plan *plan, int error, const char *path);
/* Sorts the plan's paths by their text. */
void purge_plan_sort(struct fs_purge_plan *plan);

#endif
