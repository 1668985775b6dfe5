/* Committing a draft: a temporary transaction that the daemon fills with a part of another, or with
 * the inverse of a step. fs/draft.h tells what it gets. The daemon drops it when the command ends.
 */
#ifndef VOFS_SRC_MERGE_DRAFT_H
#define VOFS_SRC_MERGE_DRAFT_H

#include "src/cli/exit_status.h"
#include "src/merge/request.h"
#include "src/tree/differences.h"

#include <jansson.h>

/* Start from zeros. */
struct draft {
    bool is_open;
    int query; /* the open .vofs/query, to which the daemon ties the draft */
    struct buffer answer;
    const char *id, *base;      /* in decimal; see fuse/commands/draft_commands.h */
    struct differences changes; /* see draft_fetch_changes() */
};

/* Makes the draft for a request of SCOPE_PART or SCOPE_UNDO, and points the request at it. `note`
 * is for an undo's step. Call draft_end() even after a failure. */
enum exit_status draft_begin(struct draft *draft, struct merge_request *request, const char *note);
/* Fills in `changes`, unless it has already. On failure it prints why, and returns false. */
bool draft_fetch_changes(struct draft *draft, const struct merge_request *request);
/* Commits the draft, or for a dry run shows its changes and only checks that. Unless `report` is
 * NULL, it shows nothing, and sets the members "changes", "conflicts" and "details" of that object.
 */
enum exit_status draft_commit(struct draft *draft, const struct merge_request *request,
                              json_t *report);
/* Drops the draft unless it has been committed, and frees the memory. */
void draft_end(struct draft *draft);

#endif
