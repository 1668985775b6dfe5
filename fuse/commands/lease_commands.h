/* The queries on a lease (lease.h). Those that act on the leased transaction give -EALREADY if it
 * has been committed, and -ESTALE if it has been aborted or there is none. */
#ifndef VOFS_FUSE_COMMANDS_LEASE_COMMANDS_H
#define VOFS_FUSE_COMMANDS_LEASE_COMMANDS_H

#include "fuse/call/call.h"

/* "lease VALUE [NEW]" begins a transaction and leases it. VALUE is as for user.vofs.begin. With a
 * second argument, the name of shelved work counts as taken. */
command_function lease_begin;
/* "enter NAME" leases an open transaction. -EBUSY if it is sealed. */
command_function lease_enter;
/* "leased" only checks that the transaction is still open. */
command_function lease_check;
/* "writes" answers with a count that rises with each change, those to mapped pages included. */
command_function lease_writes;
/* "copy NAME PATH" makes the path as the transaction NAME has it. The kernel is not told, so it is
 * only for a transaction that nothing has looked into. */
command_function lease_copy;
/* "seal" refuses every further change, until the lease ends. It answers with the transaction's
 * version, by which user.vofs.commit can name it. -EBUSY while another has a lease too. */
command_function lease_seal;
/* "unseal" lets the transaction be changed again, and keeps the lease. */
command_function lease_unseal;
/* "shelve" shelves the transaction. -ECANCELED if the mount keeps no history. */
command_function lease_shelve;
/* "discard" aborts the transaction. */
command_function lease_discard;
/* "release" ends the lease, and leaves the transaction as it is. */
command_function lease_release;

#endif
