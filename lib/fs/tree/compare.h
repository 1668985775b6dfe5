/* Comparing two files, which may be in different views and have different inode numbers. If the
 * ops have `work_left`, a comparison of content can fail with -E2BIG. */
#ifndef VOFS_FS_TREE_COMPARE_H
#define VOFS_FS_TREE_COMPARE_H

#include "fs/core/op.h"
#include "fs/layout/inode.h"

/* A loaded inode, and an op on the view that it came from. */
struct loaded_file {
    const struct op *op;
    struct inode inode;
};

/* Returns 1 if the files differ, 0 if not, or an error. It compares type, mode, owner, group,
 * device and xattrs, and except for directories also content and mtime. Damage is a difference. */
int files_differ(const struct loaded_file *a, const struct loaded_file *b);
/* Returns the DIFFERS_IN bits of fs/diff.h for all in which the files differ, or an error. Damage
 * counts as other content or other xattrs. */
int files_compare(const struct loaded_file *a, const struct loaded_file *b);
/* Returns 1 if two objects differ, 0 if not, or an error. Either may be absent, and neither may be
 * a chunk. The two keys must have the same name. */
int values_differ(const struct view *a, const struct store_key *in_a, const struct view *b,
                  const struct store_key *in_b);
/* Appends, as uint64_t, the indexes of the chunks that may differ: all that either file has, except
 * where both see the same write. Inline bytes count as chunk 0. It reads no content. */
int files_list_unshared(const struct loaded_file *a, const struct loaded_file *b,
                        struct buffer *indexes);

#endif
