/* Committing a transaction for the user, as both 'txn commit' and 'run' do. */
#ifndef VOFS_SRC_TREE_COMMIT_H
#define VOFS_SRC_TREE_COMMIT_H

#include "api/vofs.h"
#include "src/cli/exit_status.h"

#include <jansson.h>

/* Commits the transaction `name`, with the flags of vofs_txn_commit(). Unless forced, it first
 * refuses a commit that would disturb a filesystem mounted inside the tree.
 *
 * A conflict or a file in use leaves the transaction open and gives STATUS_CONFLICT. The paths
 * concerned are printed, and appended to the array `conflicts` unless that is NULL. */
enum exit_status commit_and_explain(struct vofs_mount *mount, const char *name, unsigned flags,
                                    json_t *conflicts);

#endif
