/* The image of a mirror: a log of its own, which holds the active side's live records without
 * looking into them. Changes are staged, and count from the moment that a roster lists them. Until
 * then the old state stays whole. For one thread. */
#ifndef VOFS_MIRROR_REPLICA_REPLICA_H
#define VOFS_MIRROR_REPLICA_REPLICA_H

#include "mirror/replica/record_index.h"
#include "store/ledger.h"

struct replica {
    const struct env *env;
    struct flash *flash;
    struct log *log;
    struct ledger ledger;
    struct copies copies;
    struct buffer changed; /* the LSNs of such copies */
    struct buffer found;   /* struct copy, while it is loaded */
    size_t held_count;
    uint64_t held_bytes; /* by copies */
    uint64_t dead_bytes; /* about so many of them would go with the next roster */
    bool has_new_loss;   /* the groomer has met a record that is beyond repair */
    uint8_t *scratch;    /* twice the longest payload */
};

/* `own` is NULL for a mirror. For any other image it lists what is live, which becomes the state
 * to fall back on. Either way nothing is written beyond what a recovery needs. */
int replica_open(struct backing *backing, const struct env *env, enum log_mode mode,
                 const struct buffer *own, struct replica **replica, struct error *error);
int replica_close(struct replica *replica);
void replica_abandon(struct replica *replica);

/* These three stage. A record takes the place of any blocks that it had here before, unless it
 * stands for lost ones. */
int replica_put(struct replica *replica, const struct log_record *record);
int replica_kill(struct replica *replica, lsn_t origin, uint32_t blocks);
/* Kills all whose origin is unknown, or not below `end`. */
int replica_cut(struct replica *replica, lsn_t end);
/* Drops what is staged. */
void replica_revert(struct replica *replica);

/* Whether so much is staged that the next record may need the room. */
bool replica_is_due(const struct replica *replica);
/* Writes the roster. It is durable after the log's next sync. */
int replica_commit(struct replica *replica, const struct identity *identity);

/* Appends a listing for each origin that has sound blocks, with that as its LSN, in order. Kills
 * what stands for lost ones, so that they are sent again. */
int replica_holdings(struct replica *replica, struct buffer *listings);
/* Gives a plain value of these blocks, until the next call. -ENOENT if any is missing. */
int replica_fetch(struct replica *replica, lsn_t origin, uint32_t blocks,
                  struct log_record *record);

/* These two are for a refill, with nothing staged. The first lists all that it has, as the holdings
 * do, or gives -ENODATA if that has come from no source. */
int replica_inventory(const struct replica *replica, struct buffer *listings);
/* Gives a record that has some of these blocks, until the next call. Of a damaged one it gives the
 * sound blocks, and if none of those is asked for, that the rest are lost. */
int replica_lend(struct replica *replica, lsn_t origin, uint32_t blocks, struct log_record *record);

/* One step of grooming, echoing, testing or trimming. Returns whether it has done any. */
bool replica_maintain(struct replica *replica);

#endif
