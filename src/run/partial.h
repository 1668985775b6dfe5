/* Committing a part of a run, and shelving the rest. The transaction must be sealed, and
 * `run->changes` fetched. A call that returns false has printed why. */
#ifndef VOFS_SRC_RUN_PARTIAL_H
#define VOFS_SRC_RUN_PARTIAL_H

#include "base/path_filter.h"
#include "src/merge/draft.h"
#include "src/merge/request.h"
#include "src/run/state.h"

#include <stdbool.h>

/* Lists those of the run's changes that the filter takes. Their paths point into `run->changes`.
 * Call differences_free() either way. */
bool partial_select(const struct run *run, const struct path_filter *filter,
                    struct differences *selected);

struct partial {
    struct merge_request request;
    struct draft draft; /* its `changes` are exactly what would be committed */
};

/* Copies the part that the filter takes, with all that it needs, to a draft. The filter must last
 * until partial_end(), which is called either way. */
bool partial_begin(const struct run *run, const struct path_filter *filter,
                   struct partial *partial);
/* Commits the draft, whose changes become `run->changes`. After a refusal, all is as it was but for
 * `run->conflicts`. */
bool partial_commit(struct run *run, struct partial *partial);
/* Shelves what a commit of the part has left. */
bool partial_shelve_rest(struct run *run);
/* Drops the draft unless it has been committed, and frees the memory. */
void partial_end(struct partial *partial);

#endif
