/* Changes arranged by their directories, and the choice of the directories to fold into one row. */
#ifndef VOFS_SRC_REVIEW_CHANGE_TREE_H
#define VOFS_SRC_REVIEW_CHANGE_TREE_H

#include "base/buffer.h"
#include "src/review/change.h"

#include <stdbool.h>
#include <stddef.h>

/* A change, or a directory with changes below it. A node without children is a leaf. */
struct change_node {
    const char *path; /* only its first `length` bytes count, which are 0 for the root */
    size_t length;
    const struct change *change; /* of a leaf, or of a directory that was added or deleted whole */
    size_t parent, end;          /* indexes; its descendants follow it, up to `end` */
    struct tally tally;          /* of its leaves */
    size_t leaves;
    bool has_visible_file; /* a child is a file whose name does not start with a dot */
    bool is_ignored;       /* the caller sets this for the top of a tree that git ignores */
    bool stays_folded;     /* the caller sets this where the names below would tell nothing */
    bool stays_open; /* the caller sets this to rule out a fold that is only for lack of room */
    /* change_tree_fold() sets the rest. */
    size_t unit; /* the topmost ignored or whole directory that holds it or is it, or 0 */
    size_t rows;
    bool is_folded;
};

struct change_tree {
    struct change_node *nodes; /* each before its children; the first is the root */
    size_t count;
    struct buffer storage;
};

/* Sorts an array of struct change so that all below a directory comes right after it. */
void changes_sort_as_tree(struct buffer *changes);
/* Builds the tree of an array that is sorted in that way, and that must outlive it. Returns 0 or
 * -ENOMEM. Call change_tree_free() either way. */
int change_tree_build(const struct buffer *changes, struct change_tree *tree);
/* Frees a tree that was built or is all zeros. */
void change_tree_free(struct change_tree *tree);

/* Unfolds all that need not stay folded, and returns the number of rows. */
size_t change_tree_unfold(struct change_tree *tree);
/* Folds each directory that would take more than `limit` rows, and returns the number of rows. The
 * root is never folded. */
size_t change_tree_fold(struct change_tree *tree, size_t limit);
/* Returns the node of the row that follows `previous`, or the first for NULL, or NULL at the end.
 */
const struct change_node *change_tree_next_row(const struct change_tree *tree,
                                               const struct change_node *previous);

#endif
