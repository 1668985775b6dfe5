/* Telling the user how a merge has ended, for 'txn commit', 'txn update', 'undo' and 'run'. */
#ifndef VOFS_SRC_MERGE_EXPLAIN_H
#define VOFS_SRC_MERGE_EXPLAIN_H

#include "src/cli/exit_status.h"
#include "src/merge/merge.h"

#include <jansson.h>

/* Prints the notes, and why merge_run() gave `result`, and returns the exit status.
 *
 * A conflict or a file in use has left the transaction open, and gives STATUS_CONFLICT. The paths
 * concerned are then appended to the array `conflicts`. */
enum exit_status explain_merge(const struct merge_request *request,
                               const struct merge_outcome *outcome, int result, json_t *conflicts);

#endif
