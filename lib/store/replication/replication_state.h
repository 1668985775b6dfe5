/* The ledger: what an image knows of mirroring. It is an identity and the pieces of a roster, in
 * records that belong to the image and not to the store, and so are never mirrored themselves. The
 * newest identity counts, and tells which pieces do. All is in the records' names, so that the
 * checkpoints and echoes have it too. */
#ifndef VOFS_STORE_REPLICATION_REPLICATION_STATE_H
#define VOFS_STORE_REPLICATION_REPLICATION_STATE_H

#include "log/log.h"
#include "store/replication/record_list.h"

#define LEDGER_CONTAINER UINT32_MAX
#define SESSION_OPEN UINT64_MAX

enum {
    SESSIONS_MAX = 16,
    IDENTITY_BYTES_MAX = 70 + 16 * SESSIONS_MAX,
};

enum role {
    ROLE_NONE, /* it was never mirrored */
    ROLE_ACTIVE,
    ROLE_MIRROR,
    ROLE_UNFILLED, /* a mirror that has no whole copy yet */
};

/* A crash can take LSNs back, and a copy of an image repeats them. So an LSN names a record only
 * together with a session: a time for which the store was open, with a random id. */
struct session {
    uint64_t id;
    lsn_t end; /* all records below it are still as they were then */
};

struct identity {
    enum role role;
    /* These three are the same on both sides. */
    uint8_t store_id[ENVELOPE_ID_BYTES];
    uint8_t secret[KEY_SECRET_BYTES];
    uint32_t value_max;

    uint64_t epoch;
    struct session copied; /* how far a mirror has come, or had when it was promoted */
    lsn_t vouched;         /* how much of that the active side has called durable */
    uint32_t session_count;
    struct session sessions[SESSIONS_MAX]; /* in which it met a mirror, oldest first */
};

/* Returns the length. */
size_t identity_encode(const struct identity *identity, uint8_t bytes[IDENTITY_BYTES_MAX]);
bool identity_decode(const uint8_t *bytes, size_t length, struct identity *identity);
/* Forgets the oldest if need be. */
void identity_add_session(struct identity *identity, struct session session);
/* Has none reach beyond `end`. Returns whether one was open. */
bool identity_end_sessions(struct identity *identity, lsn_t end);
/* Or 0 if the identity does not know that session. */
lsn_t identity_session_end(const struct identity *identity, uint64_t id);

/* Start from zeros. */
struct ledger {
    struct identity identity;
    lsn_t roster_start;
    lsn_t roster_end; /* a record below it counts only if it is listed */
    uint64_t piece_count;
    struct buffer records; /* those that are held, by LSN: the pieces, then the identity */
    struct buffer pieces;  /* their bytes, while it is loaded */
    lsn_t identity_lsn;
    uint64_t held_bytes;
};

static inline bool is_of_ledger(const struct log_record *record)
{
    return record->container == LEDGER_CONTAINER;
}

/* These two are for the log's client. */
int ledger_replay(struct ledger *ledger, const struct log_record *record);
int ledger_move(struct ledger *ledger, struct log *log, const struct log_record *record);
/* After the replay. Gives the roster, by LSN, or -EBADMSG if a piece of it is lost. */
int ledger_load(struct ledger *ledger, struct log *log, struct buffer *roster);
/* Also after the replay, in place of that: the newest identity of an active side. If its record is
 * lost, only the epoch and the sessions can be relied on, and some of those may be missing. */
struct identity ledger_recall(const struct ledger *ledger, const struct log *log);
void ledger_free(struct ledger *ledger);

enum roster_change {
    ROSTER_AMEND,   /* by the listings, if there are any */
    ROSTER_REPLACE, /* by them; with none on an active side, every record counts */
};
/* Appends one group. On failure nothing has changed. */
int ledger_write(struct ledger *ledger, struct log *log, const struct identity *identity,
                 enum roster_change change, const struct buffer *listings);

#endif
