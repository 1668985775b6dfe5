/* Settling the checkouts. Each is a HEAD with its index: the repository's own, and one for each
 * linked worktree. The two are settled together, since an index that does not fit its HEAD makes
 * the next git commit revert someone's work. */
#ifndef VOFS_SRC_GIT_CHECKOUT_H
#define VOFS_SRC_GIT_CHECKOUT_H

#include "src/git/refs.h"

struct checkout {
    const char *prefix; /* of its names: "" or "worktrees/NAME/" */
    const char *index;  /* the name of its index */
    struct ref *head;
    /* The commit that each side has checked out, or NULL. At SIDE_SCRATCH is the one that the
     * resulting index goes with. */
    const char *commits[SIDES];
    bool has_moved[VERSIONS]; /* the side has changed that commit or the entries of the index */
    enum fs_side holder;      /* the side whose HEAD is the result */
};

/* Lists the checkouts that a side has changed, and the repository's own, as struct checkout. */
void checkouts_list(struct repo *repo, struct buffer *checkouts);
/* Settles HEAD, the index, and the branch if both sides have committed on it. */
void checkout_settle(struct repo *repo, struct checkout *checkout);
/* Settles a checkout as one side has it, and keeps the other side's commit reachable. */
void checkout_give_to(struct repo *repo, struct checkout *checkout, enum fs_side winner);
/* Once all refs are settled, sees to it that the branch has not been moved under the checkout. */
void checkout_verify(struct repo *repo, struct checkout *checkout);

#endif
