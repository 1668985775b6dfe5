/* A replica is the image of a mirror: a log of its own that holds the active side's live records,
 * without interpreting them. One thread uses it, and it has no lock.
 *
 * 1. The state on flash is the one that the last record list describes. Any other record is void.
 * 2. A change is pending until replica_commit() writes a record list that includes it.
 * 3. The log holds both the listed and the live blocks of each record. A crash or replica_revert()
 *    therefore always finds the last committed state whole. */
#ifndef VOFS_MIRROR_REPLICA_REPLICA_H
#define VOFS_MIRROR_REPLICA_REPLICA_H

#include "base/buffer.h"
#include "base/env.h"
#include "base/error.h"
#include "log/log.h"
#include "mirror/replica/record_index.h"
#include "store/replication/replication_state.h"

struct replica {
    const struct env *env;
    struct flash *flash;
    struct log *log;
    struct replication_state replication; /* the replication state, as last written */
    struct record_index index;
    struct buffer changed; /* lsn_t: the records that have pending changes */
    struct buffer found;   /* struct opaque_record: all that the replay finds; only while opening */
    size_t held_count;     /* how many records have live or listed blocks */
    uint64_t held_bytes;   /* the space that those records need in the log */
    uint64_t dead_bytes;   /* an estimate of the space that the next commit frees */
    bool has_new_loss;     /* the groomer has met a record beyond repair; the caller clears this */
    bool has_new_wipe_mark; /* one has come since the last wipe was started */
    uint8_t *scratch;       /* twice log_payload_max() bytes */
};

/* --- Opening, closing and background work: replica.c --- */

/* Opens the image and builds the index, writing no more than recovery needs. For a mirror, `own` is
 * NULL. For an image that is about to become one, `own` has a struct listed_record for each of its
 * live records, and those count as the committed state. Returns 0, -EBADMSG if a record that counts
 * is lost, MEDIA_WORN_OUT, or another error. */
int replica_open(struct backing *backing, const struct env *env, enum log_mode mode,
                 const struct buffer *own, struct replica **replica, struct error *error);

/* Syncs and closes the log, and frees the replica whatever the result. Pending changes are lost.
 * Returns 0 or an error of the log. */
int replica_close(struct replica *replica);

/* Frees the replica without writing anything, as a crash would. */
void replica_abandon(struct replica *replica);

/* Starts the wipe that a wipe mark has made necessary, or starts it over. All that the active side
 * had released when it wrote the mark must be released and committed here. */
void replica_start_wipe(struct replica *replica);

/* Does one step of background work: wiping, grooming, metadata copies, testing the flash, or
 * trimming. Returns whether it did any. */
bool replica_maintain(struct replica *replica);

/* --- Changing it: changes.c --- */

/* Appends a record of the active side as a pending change. The record replaces the same blocks of
 * earlier records with its origin, except that a placeholder for lost blocks never replaces data.
 * Returns 0, -EPROTO if the record is malformed, -ENOSPC, or another error. */
int replica_put(struct replica *replica, const struct log_record *record);

/* Marks these blocks of the records with this origin as dead, as a pending change. An unknown
 * origin is no error. Returns 0 or -ENOMEM. */
int replica_release(struct replica *replica, lsn_t origin, uint32_t blocks);

/* Marks as dead, as a pending change, every record whose origin is unknown or at least `end`.
 * Returns 0 or -ENOMEM. */
int replica_release_from(struct replica *replica, lsn_t end);

/* Drops all pending changes, which brings back the last committed state. */
void replica_revert(struct replica *replica);

/* Whether so much is pending that the next record may need the space that a commit frees. */
bool replica_should_commit(const struct replica *replica);

/* Writes the identity and a record list with all pending changes, as one group that is durable
 * after the log's next sync. Returns 0, or an error with the changes still pending. */
int replica_commit(struct replica *replica, const struct identity *identity);

/* Appends a struct listed_record for each record that has data, with its origin as the LSN, and
 * sorts them. Placeholders for lost blocks are released, so that the catch-up sends those blocks
 * again. Returns 0 or -ENOMEM. */
int replica_catch_up_inventory(struct replica *replica, struct buffer *listed_records);

/* --- Reading it: read.c. A record that is returned is valid until the next call. --- */

/* Sets the mask and value of `record` to these blocks of the record with this origin, uncompressed.
 * Returns 0, -ENOENT unless one record has data for them all, -EBADMSG if it is damaged, or another
 * error. */
int replica_fetch(struct replica *replica, lsn_t origin, uint32_t blocks,
                  struct log_record *record);

/* Like replica_catch_up_inventory(), but lists placeholders too and changes nothing. No change may
 * be pending. Returns 0, -ENOMEM, or -ENODATA if a live record has no origin. */
int replica_refill_inventory(const struct replica *replica, struct buffer *listed_records);

/* Returns a complete record, with its key, that has this origin and at least one of these blocks.
 * If that record is damaged, the result has just the requested blocks that are intact, or if there
 * are none, is a placeholder for lost blocks. No change may be pending. Returns 0, -ENOENT, or an
 * error of reading. */
int replica_refill_fetch(struct replica *replica, lsn_t origin, uint32_t blocks,
                         struct log_record *record);

#endif
