/* Correcting single objects of the overlay. Each function adds to the op's batch only what the
 * overlay has wrong, and lists that as a change. */
#ifndef VOFS_FS_MERGE_OUTPUT_H
#define VOFS_FS_MERGE_OUTPUT_H

#include "fs/merge/model.h"

/* Loads an inode as the overlay has it. Returns false if it has none, or after a failure. */
bool overlay_load(struct merge *merge, uint64_t ino, struct inode *inode);
/* Whether the overlay has an object that is written whole. */
bool overlay_has(const struct merge *merge, const struct store_key *key);

/* A store_visitor whose context is the merge. It lists the object as a change, if the merge has
 * such a list. */
int output_list_change(void *context, const struct store_key *key);
/* Lists the directory as renumbered, if it is. */
void output_list_renumbering(struct merge *merge, struct node *directory);
/* Lists the file as kept or as overridden, if it is either. `source` is the side whose version its
 * inode ends with, or NO_SIDE if it has no name left. */
void output_list_outcome(struct merge *merge, const struct node *file, enum fs_side source);
/* Sets or clears an inode's orphan mark. */
void output_orphan_mark(struct merge *merge, uint64_t ino, bool is_orphan);
/* Writes the inode, whatever the overlay has, and sets its orphan mark by its count of links. */
void output_inode(struct merge *merge, const struct inode *inode);
/* Makes an object that is written whole equal to the one at `source` in `view`, which may be
 * absent. With `view` NULL, it deletes the object. Returns whether the overlay had it wrong. */
bool output_value(struct merge *merge, const struct store_key *key, const struct view *view,
                  const struct store_key *source);
/* Makes the chunks and xattrs of inode `ino` equal to those of inode `source` in `view`. With
 * `view` NULL, it deletes them. Returns whether the overlay had any wrong. */
bool output_members(struct merge *merge, uint64_t ino, const struct view *view, uint64_t source);
/* Deletes an inode with its chunks, xattrs and orphan mark. */
void output_deletion(struct merge *merge, uint64_t ino);

/* Whether the live tree has freed an inode of the base, so that the overlay has at most scraps of
 * it. */
bool is_freed_in_live(const struct merge *merge, uint64_t ino);

#endif
