/* A lease ties a transaction to an open .vofs/query, for as long as 'vofs run' works in it.
 *
 * The holder acts on the transaction by identity, since its name may be another's by then. If the
 * file is closed before the lease is released, the holder has died, and the transaction is marked
 * as interrupted. lease_commands.h has what a holder can do.
 *
 * A lease can also hold the plan of a merge, a draft (fs/draft.h), a view to read (held_view.h),
 * and a stream that is being sent. All end when the file is closed. */
#ifndef VOFS_FUSE_CALL_LEASE_H
#define VOFS_FUSE_CALL_LEASE_H

#include "fs/fs.h"
#include "fuse/daemon.h"

#include <stdatomic.h>
#include <sys/queue.h>

struct lease {
    _Atomic version_t transaction; /* or 0 */
    atomic_bool has_sealed;
    atomic_bool was_committed;
    struct fs_plan plan; /* under the mutex of the leases; its scratch view is 0 if there is none */
    _Atomic version_t draft; /* or 0 */
    struct buffer
        filter_words; /* for the next draft, as in struct path_filter; under that mutex too */
    uint64_t ticket;  /* a number that no other lease has had */
    struct held_view *_Atomic held_view; /* or NULL; set at most once */
    struct stream_sender *sender;        /* or NULL; under that mutex too */
    _Atomic uint64_t purge_count;        /* the store's, when the stream began */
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

/* Gives the lease this plan, which has no steps yet, and ends the one that it had. */
void lease_set_plan(struct daemon *daemon, struct lease *lease, struct fs_plan plan);
/* Appends to the steps of the lease's plan. Returns 0, -EINVAL without a plan, or -ENOMEM. */
int lease_add_steps(struct daemon *daemon, struct lease *lease, const char *steps, size_t length);
/* Appends to the words of the lease's filter. Returns 0 or -ENOMEM. */
int lease_add_filter_words(struct daemon *daemon, struct lease *lease, const char *words,
                           size_t length);
/* Makes a filter of those words, and forgets them. The caller frees the filter either way. Returns
 * 0, -EINVAL or -ENOMEM. */
int lease_take_filter(struct daemon *daemon, struct lease *lease, struct path_filter *filter);
/* Exchanges `*words` with the words of the lease that has this ticket, and sets `*transaction` to
 * that lease's transaction. Returns 0, or -EINVAL if there is no such lease. */
int leases_swap_words(struct daemon *daemon, uint64_t ticket, struct buffer *words,
                      struct view_id *transaction);
/* Exchanges `sender` with that of the lease that has this ticket, and returns the latter. If there
 * is no such lease, it returns `sender`. */
struct stream_sender *leases_swap_sender(struct daemon *daemon, uint64_t ticket,
                                         struct stream_sender *sender);
/* Gives the lease this draft, or with LIVE_VIEW none, and drops the one that it had. */
void lease_set_draft(struct daemon *daemon, struct lease *lease, struct view_id draft);
/* Whether a lease has this draft, which must not be the live view. */
bool leases_have_draft(struct daemon *daemon, struct view_id draft);

/* Whether a plan is under way that has this view, which must not be the live one. */
bool leases_plan_with(struct daemon *daemon, struct view_id view);
/* Copies the plan that has this scratch view. The caller frees the copy's steps. Returns 0,
 * -ERESTART if no lease has such a plan, or -ENOMEM. */
int leases_copy_plan(struct daemon *daemon, struct view_id scratch, struct fs_plan *copy);

#endif
