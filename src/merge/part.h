/* Committing a part of a transaction. The part is copied to a draft, which is committed in one
 * step. From that same step on, only the rest is the transaction's change. */
#ifndef VOFS_SRC_MERGE_PART_H
#define VOFS_SRC_MERGE_PART_H

#include "base/path_filter.h"
#include "src/cli/exit_status.h"
#include "src/merge/request.h"

#include <jansson.h>

/* Commits what the filter chooses of the transaction that the request names, which must not be
 * sealed. A dry run prints the changes that would be committed, with those that they need, through
 * print_diff(). It prints why it fails; the transaction stays open, and whole, in any case.
 *
 * `report` is as for draft_commit(). */
enum exit_status commit_part(const struct merge_request *request, const struct path_filter *filter,
                             json_t *report);

#endif
