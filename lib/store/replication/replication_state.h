/* The replication state: an image's identity and its record list, as they are kept in the log.
 *
 * Its records belong to the image and not to the store, so they are never mirrored themselves. The
 * record list is cut into pieces, one to a record. The newest identity counts, and tells which
 * pieces do. Everything is in the records' names, so checkpoints and metadata copies have it too.
 *
 * A store and a mirror each have one, and call it with exclusive use of their log. */
#ifndef VOFS_STORE_REPLICATION_REPLICATION_STATE_H
#define VOFS_STORE_REPLICATION_REPLICATION_STATE_H

#include "base/buffer.h"
#include "log/log.h"
#include "store/public/identity.h"
#include "store/replication/record_list.h"

#define REPLICATION_CONTAINER UINT32_MAX

/* Start from zeros. */
struct replication_state {
    struct identity identity;
    lsn_t record_list_start; /* pieces below this LSN are obsolete */
    lsn_t record_list_end;   /* a record below this LSN counts only if it is listed */
    uint64_t piece_count;
    struct buffer records; /* the records that are held, by LSN: the pieces, then the identity */
    struct buffer pieces;  /* the bytes of the pieces, only during loading */
    lsn_t identity_lsn;
    uint64_t held_bytes;
};

/* Whether the record belongs to the replication state, and not to the store. */
static inline bool is_replication_record(const struct log_record *record)
{
    return record->container == REPLICATION_CONTAINER;
}

/* Takes one of the state's records from the log's replay. Returns 0, -ENOMEM or -EBADMSG. */
int replication_state_replay(struct replication_state *state, const struct log_record *record);
/* Copies one of the state's records for the groomer, if that record is still held. */
int replication_state_move(struct replication_state *state, struct log *log,
                           const struct log_record *record);
/* Finishes loading after the replay: holds the records that count, and gives the record list,
 * sorted by LSN. Returns -EBADMSG if a piece of the list is lost. */
int replication_state_load(struct replication_state *state, struct log *log, struct buffer *list);
/* The newest identity of an active side. It needs only the replay, not replication_state_load(). If
 * the identity's record is lost, the log's identity hint stands in: then only the epoch and the
 * sessions can be relied on, and some sessions may be missing. */
struct identity replication_state_newest_identity(const struct replication_state *state,
                                                  const struct log *log);
/* Frees the state's memory. The log goes on holding its records. */
void replication_state_free(struct replication_state *state);

enum record_list_change {
    RECORD_LIST_AMEND,   /* add the items, if there are any, to the list */
    RECORD_LIST_REPLACE, /* make them the whole list; with none on an active side, every record
                            counts */
};
/* Appends a new identity and a change to the record list as one group, without a sync. `list` may
 * be NULL. After a failure nothing has changed. */
int replication_state_write(struct replication_state *state, struct log *log,
                            const struct identity *identity, enum record_list_change change,
                            const struct buffer *list);

#endif
