/* The transaction of a run, from its begin to its end. These calls keep `run->outcome` up to date.
 * One that returns false has failed, and has printed why and what became of the transaction. */
#ifndef VOFS_SRC_RUN_TRANSACTION_H
#define VOFS_SRC_RUN_TRANSACTION_H

#include "src/merge/request.h"
#include "src/run/state.h"

#include <stdbool.h>

/* Begins the transaction, or enters that of --in, and ties it to the lease. */
bool transaction_begin(struct run *run);
/* Runs a command in the transaction, as `run->child`, and waits until it has ended. With
 * `is_shell`, it is the shell of --ask. */
bool transaction_host(struct run *run, char *const *words, bool is_shell);
/* Checks that no other program has ended the transaction. */
bool transaction_check(struct run *run);
/* Whether the transaction is known to be committed or aborted. This call prints nothing. */
bool transaction_has_ended(const struct run *run);
/* Ends the leftovers of `run->child`, and makes the transaction refuse every change. */
bool transaction_seal(struct run *run);
/* Lets the transaction be changed again. */
bool transaction_unseal(struct run *run);
/* Replaces `run->changes` with all that the transaction has changed. */
bool transaction_fetch_changes(struct run *run);

/* Returns the request to commit the transaction, which must have been sealed. */
struct merge_request transaction_request(const struct run *run);
/* Records the edits that a tracked directory has had meanwhile, so that a commit meets them. */
bool transaction_scan(struct run *run);
/* Commits the transaction, which must be sealed. */
bool transaction_commit(struct run *run);
/* Shelves the transaction, and tells how to get it back. It is discarded instead if the mount keeps
 * no history, and kept open if the mirror cannot store a shelved one. */
bool transaction_shelve(struct run *run);
/* Like transaction_shelve(), for the changes that a commit has left out. These are kept open if the
 * mount keeps no history. */
bool transaction_shelve_rest(struct run *run);
/* Aborts the transaction. */
bool transaction_discard(struct run *run);
/* Unties the transaction from the lease, so that it does not count as interrupted. */
void transaction_release(const struct run *run);

#endif
