/* How mirroring bears on a store: its role, its sessions, and which of its records are void.
 * Callers hold the write lock, or are opening the store.
 *
 * 1. A void record is treated as if it were not on flash: it is neither loaded nor counted.
 * 2. The record list stays while any void record is on flash.
 * 3. The store uses no feature that an attached mirror has refused. */
#ifndef VOFS_STORE_REPLICATION_REPLICATION_H
#define VOFS_STORE_REPLICATION_REPLICATION_H

#include "store/parts.h"

/* The result of replication_load() that asks for the log to be replayed a second time. */
#define STORE_LOAD_AGAIN (-ERESTART)

/* Whether the record is void: the image was a mirror, and its record list leaves the record out. */
bool record_is_void(const struct store *store, const struct log_record *record);

/* Loads the replication state after the log's replay, and refuses an image whose role does not
 * allow the store's mode. If the replay ran without the record list, this fills in the filter and
 * returns STORE_LOAD_AGAIN. */
int replication_load(struct store *store, struct error *error);
/* Durably ends the sessions of earlier mounts, and drops a record list that is no longer needed.
 * Must be the first write after loading. */
int replication_resume(struct store *store);
/* Appends an identity with an open session, unless there is one. A store that was never mirrored
 * becomes an active side. The caller syncs. */
int replication_begin_session(struct store *store);

/* Sets FLASH_FEATURE bits in the image. Returns -EPROTONOSUPPORT if the mirror is too old for them,
 * or an error of log_add_features(). */
int replication_add_features(struct store *store, uint64_t features);

#endif
