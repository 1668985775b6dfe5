/* A lease ties a transaction to an open .vofs/query, for as long as 'vofs run' works in it.
 *
 * The holder acts on the transaction by identity, since its name may be another's by then. If the
 * file is closed before the lease is released, the holder has died, and the transaction is marked
 * as interrupted. */
#ifndef VOFS_FUSE_CONTROL_LEASE_H
#define VOFS_FUSE_CONTROL_LEASE_H

#include "fs/fs.h"

#include <stdatomic.h>

struct daemon;

struct lease {
    _Atomic version_t transaction; /* or 0 */
    atomic_bool has_sealed;
    atomic_bool was_committed;
};

/* `value` is as for user.vofs.begin. With `wants_unused_name`, shelved work keeps its name too. */
int lease_begin(struct daemon *daemon, struct lease *lease, const char *value,
                bool wants_unused_name);
/* Leases a transaction that is open. -EBUSY if it is sealed. */
int lease_enter(struct daemon *daemon, struct lease *lease, const char *name);

/* Tells the leases of a transaction that it has been committed. Needs the gate, held for that. */
void leases_note_commit(struct daemon *daemon, struct view_id transaction);

/* These give -EALREADY if the transaction has been committed, and -ESTALE if it has been aborted.
 */
int lease_check(struct daemon *daemon, const struct lease *lease);
/* A count that rises with each change, those to mapped pages included. */
int lease_count_writes(struct daemon *daemon, const struct lease *lease, uint64_t *writes);
/* Refuses every further change, until the lease ends. -EBUSY while another has a lease too. */
int lease_seal(struct daemon *daemon, struct lease *lease);
/* Aborts the transaction, durably. */
int lease_discard(struct daemon *daemon, const struct lease *lease);
/* Shelves it, durably. -ECANCELED if the mount keeps no history. */
int lease_shelve(struct daemon *daemon, const struct lease *lease);

/* Both end the lease, if there is one. The second marks the transaction as interrupted. */
void lease_release(struct daemon *daemon, struct lease *lease);
void lease_break(struct daemon *daemon, struct lease *lease);

#endif
