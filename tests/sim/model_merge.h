/* The model of a commit and of an update. It follows the rules as the manual gives them, and looks
 * at every name and every file of the three trees. */
#ifndef VOFS_TESTS_MODEL_MERGE_H
#define VOFS_TESTS_MODEL_MERGE_H

#include "tests/sim/model.h"

/* Set in the number of a file that the library must give a new number, which the model cannot
 * know. */
#define MODEL_RENUMBERED (UINT64_C(1) << 60)

enum model_side {
    MODEL_BASE, /* as a winner, it stands for neither side */
    MODEL_OURS, /* the transaction */
    MODEL_THEIRS,
    MODEL_SIDES,
};

struct model_merge {
    struct model_tree trees[MODEL_SIDES]; /* the merge changes the numbers in the transaction's */
    enum model_side winner;

    struct model_tree result;     /* each file has the ctime of some side */
    uint32_t united_directories;  /* made by both sides */
    uint32_t merged_links;        /* files whose links both sides changed without a conflict */
    uint32_t settled_names;       /* changes of the loser that were cancelled */
    uint32_t settled_directories; /* directories that were in conflict */
};

/* Whether the result of merging the two trees is sure to fit the arrays. */
bool model_merge_fits(const struct model_tree *ours, const struct model_tree *theirs);
/* Merges `trees`, and fills the fields from `result` on, which must be zeros. Returns 0, or -EBUSY
 * if there is a conflict and no winner. */
int model_merge(struct model_merge *merge);

#endif
