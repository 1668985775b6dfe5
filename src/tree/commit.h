/* Explaining the outcome of a commit, for both 'txn commit' and 'run'. */
#ifndef VOFS_SRC_TREE_COMMIT_H
#define VOFS_SRC_TREE_COMMIT_H

#include "api/vofs.h"
#include "src/cli/exit_status.h"

#include <jansson.h>

/* Tells the user why a commit of `name` with the flags of vofs_txn_commit() gave `result`, and
 * returns the exit status. It prints nothing for 0.
 *
 * A conflict or a file in use has left the transaction open, and gives STATUS_CONFLICT. The paths
 * concerned are printed, and appended to the array `conflicts` unless that is NULL. */
enum exit_status explain_commit(struct vofs_mount *mount, const char *name, unsigned flags,
                                int result, json_t *conflicts);

#endif
