/* Committing or updating a transaction, under all the rules that the command knows.
 *
 * A commit onto a tree that has not changed is one call to the daemon, and so is one that meets
 * neither a conflict nor a git repository. Any other merge needs a plan. That is drawn up outside
 * the daemon while programs go on, and so anew if they change what it went by. */
#ifndef VOFS_SRC_MERGE_MERGE_H
#define VOFS_SRC_MERGE_MERGE_H

#include "src/cli/exit_status.h"
#include "src/merge/request.h"

#include <jansson.h>

/* What there is to tell about a merge. Start from zeros. */
struct merge_outcome {
    struct buffer findings;      /* struct finding, sorted, if conflicts have refused it */
    struct buffer notes, causes; /* as in struct plan */
    struct buffer joined; /* the git directories in which it joins commits, as a list of paths.h */
    char *lock;           /* the lock file that has refused it, or NULL */
};

/* Makes the merge, and prints nothing. Returns 0, -EBUSY for conflicts, -ETXTBSY for a file in use
 * or a lock file, -ERESTART if programs have kept spoiling the plan, or an error of
 * user.vofs.commit. */
int merge_run(const struct merge_request *request, struct merge_outcome *outcome);
/* Frees what the outcome holds. */
void merge_outcome_free(struct merge_outcome *outcome);

#endif
