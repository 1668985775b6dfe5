/* Merging the attributes of a directory, one by one. Where both sides have changed the same one,
 * the node's winner decides. */
#ifndef VOFS_FS_MERGE_ATTRIBUTES_H
#define VOFS_FS_MERGE_ATTRIBUTES_H

#include "fs/layout/key.h"
#include "fs/merge/model.h"

/* Fills `*merged` with the directory's mode, owner, group and times. Its other fields are those of
 * some view. Returns false if the two sides have given one of the first three different values. */
bool attributes_merge(struct merge *merge, const struct node *directory, struct inode *merged);

/* Gets the view and the key that have the merged value of an xattr. That object may
 * be absent. `clashes` says that both sides have changed it. */
typedef void xattr_visitor(void *context, const struct view *view, const struct store_key *key,
                           bool clashes);
/* Visits each xattr that the directory has in any view, once. */
void attributes_visit_xattrs(struct merge *merge, const struct node *directory,
                             xattr_visitor *visit, void *context);

/* Whether the side has changed the directory's mode, owner, group or xattrs. The base and that side
 * must both have the directory. */
bool attributes_are_changed(struct merge *merge, const struct node *directory, enum fs_side side);

#endif
