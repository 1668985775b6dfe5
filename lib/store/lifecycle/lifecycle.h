/* Opening and closing a store. No other thread knows of a store while it is being opened, so
 * loading takes no lock. Loading has three passes:
 *
 * - load_records.c takes the records in any order, and gives each stamp a version of its own.
 * - load_facts.c learns from the facts how those versions are related, and which views there are.
 * - load_chains.c sorts the chains, frees what is dead, and accounts for the rest.
 *
 * 1. Loading finds the same records dead that the collector had found before the store was closed.
 * 2. A malformed or contradictory fact can only come from damage. It is rejected and counted as a
 *    loss, and the rest is loaded.
 * 3. Read sets are on flash only while the store is closed, so a crash leaves no stale one. */
#ifndef VOFS_STORE_LIFECYCLE_LIFECYCLE_H
#define VOFS_STORE_LIFECYCLE_LIFECYCLE_H

#include "store/parts.h"

/* --- The first pass: load_records.c --- */

/* Has the log replay all its records to load_record(). Returns the result of log_replay(). */
int load_records(struct store *store);
/* The log's `replay` callback, with the store as its context. Places the record in its object's
 * chain, without accounting for it. Returns 0, -ENOMEM, or -EBADMSG for a malformed record. */
int load_record(void *context, const struct log_record *record);
/* The log's callback for records that it is about to replay. Prefetches their places in the
 * table. */
void load_prefetch(void *context, const struct log_record *records, size_t count);
/* Finds the container, or adds it in memory. Returns NULL without memory. */
struct container *load_get_container(struct store *store, uint32_t id);
/* Finds or adds the stamp, and gives it a `loading` version. Returns NULL without memory. */
struct stamp *load_get_stamp(struct container *container, version_t number);

/* --- The second pass: load_facts.c --- */

/* Loads the facts of every container, and then runs the third pass and replication_resume(). If
 * facts were rejected, LOG_WRITE fails with -EBADMSG, and LOG_REPAIR corrects them on flash. */
int load_containers(struct store *store);

/* --- The third pass: load_chains.c --- */

/* Registers the chain entries that some view sees, frees the others, and leaves the collector with
 * no versions to merge. Returns 0 or -ENOMEM. */
int load_chains(struct store *store);

/* --- Read sets across a clean shutdown: saved_read_sets.c --- */

/* Writes the view's read set, if it has one worth keeping. A failure is ignored, since a missing
 * set is safe. */
void read_set_save(const struct view *view);
/* Reads a transaction's saved read set. If a serializable one has none, its set is incomplete. */
void read_set_load(const struct view *view);
/* Deletes all saved read sets of the container. Fails as store_apply() does. */
int read_sets_erase(const struct container *container);

#endif
