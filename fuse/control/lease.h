/* A lease ties a transaction to an open .vofs/query, for as long as 'vofs run' works in it.
 *
 * The holder acts on the transaction by identity, since its name may be another's by then. If the
 * file is closed before the lease is released, the holder has died, and the transaction is marked
 * as interrupted. lease_commands.h has what a holder can do. */
#ifndef VOFS_FUSE_CONTROL_LEASE_H
#define VOFS_FUSE_CONTROL_LEASE_H

#include "fs/fs.h"
#include "fuse/daemon.h"

#include <stdatomic.h>
#include <sys/queue.h>

struct lease {
    _Atomic version_t transaction; /* or 0 */
    atomic_bool has_sealed;
    atomic_bool was_committed;
    LIST_ENTRY(lease) in_list;
};

/* Returns the state for `daemon->leases`, or NULL without memory. */
struct leases *leases_new(void);
/* Frees the state, or does nothing with NULL. All leases must be closed. */
void leases_free(struct leases *leases);

/* Lists a zeroed lease, which has no transaction yet. */
void lease_open(struct daemon *daemon, struct lease *lease);
/* Lets go of the lease's transaction, if it has one, and unseals it if this lease has sealed it. */
void lease_end(struct daemon *daemon, struct lease *lease);
/* Takes the lease off the list. If it still has a transaction, that is marked as interrupted. */
void lease_close(struct daemon *daemon, struct lease *lease);

/* Whether another lease has the same transaction. */
bool lease_is_shared(struct daemon *daemon, const struct lease *lease);
/* Tells the leases of a transaction that it has been committed. Call it with the gate still held
 * for the commit. */
void leases_mark_committed(struct daemon *daemon, struct view_id transaction);

#endif
