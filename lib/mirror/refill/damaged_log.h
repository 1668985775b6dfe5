/* The log of an active side that has lost records, opened without its store for a refill. At first
 * no record is held: the caller chooses which to keep and appends the missing ones, and the groomer
 * may erase the rest. One thread uses it, and it has no lock. */
#ifndef VOFS_MIRROR_REFILL_DAMAGED_LOG_H
#define VOFS_MIRROR_REFILL_DAMAGED_LOG_H

#include "base/buffer.h"
#include "base/env.h"
#include "base/error.h"
#include "log/log.h"
#include "mirror/replica/opaque_record.h"
#include "store/replication/replication_state.h"

/* The few kinds of record that a refill must tell apart. The store deletes a fact once the groomer
 * has erased all records that the fact governs. A refill may bring those records back, so it has to
 * recognize such tombstones. */
enum found_kind {
    FOUND_ORDINARY,
    FOUND_REPLICATION_STATE,
    FOUND_OUTCOME_TOMBSTONE,  /* deletes the fact of a commit or an abort */
    FOUND_ROLLBACK_TOMBSTONE, /* deletes the fact of a rollback */
};

struct found_record {
    struct opaque_record stored; /* its `live` blocks are the ones that are kept */
    uint64_t replay_order;       /* sorts an original before the groomer's copies of it */
    enum found_kind kind;
    bool closes_group;
};

struct damaged_log {
    struct flash *flash;
    struct log *log;
    struct identity identity; /* the newest that can be recovered, perhaps from an identity hint */
    lsn_t list_start;         /* the LSN at which the image's old record list begins */
    bool lacks_label;    /* a segment's label is lost, or may have been before an earlier repair */
    struct buffer found; /* struct found_record: from the replay, by LSN and replay order */
    struct buffer appended; /* struct found_record: those that were added since, by LSN */
    struct replication_state
        replication;     /* the new replication state, which is empty after opening */
    uint32_t all_blocks; /* the mask of a value of the greatest length */
    uint8_t *scratch;    /* twice log_payload_max() bytes */
};

/* Opens the log and lists all records that can be found. With LOG_REPAIR, it first marks the image
 * as having lost records, which lasts until log_end_repair(). Returns 0 or an error; call
 * damaged_log_free() in either case. `flash` stays NULL if not even that could be opened. */
int damaged_log_open(struct damaged_log *damaged, struct backing *backing, const struct env *env,
                     enum log_mode mode, struct error *error);

/* Closes the image without syncing, frees all memory and zeroes the struct. */
void damaged_log_free(struct damaged_log *damaged);

/* Keeps those of `*blocks` that the records with this LSN have, and leaves the missing ones in
 * `*blocks`. With `verifies`, it reads each record first, treats a damaged one as missing, and has
 * its segment erased later. Call it at most once for each LSN. Returns 0 or an error of reading. */
int damaged_log_keep(struct damaged_log *damaged, lsn_t lsn, uint32_t *blocks, bool verifies);

/* Appends a fetched record under its original LSN, and keeps these of its blocks. May groom to make
 * room. Returns 0, -ENOSPC, or another error. */
int damaged_log_append(struct damaged_log *damaged, const struct log_record *record,
                       uint32_t blocks);

#endif
