/* An image's identity in mirroring: its role, which store it holds, and how far each side has come.
 * These calls work on plain values, and need no lock. */
#ifndef VOFS_STORE_PUBLIC_IDENTITY_H
#define VOFS_STORE_PUBLIC_IDENTITY_H

#include "log/log.h"

/* The end of a session that is still going on. */
#define SESSION_OPEN UINT64_MAX

enum {
    SESSIONS_MAX = 16,
    SESSION_BYTES = 16,
    IDENTITY_BYTES_MAX = 70 + SESSION_BYTES * SESSIONS_MAX,
};

enum role {
    ROLE_NONE, /* the image was never mirrored */
    ROLE_ACTIVE,
    ROLE_MIRROR,
    ROLE_UNFILLED, /* a mirror that has no whole copy yet */
};

/* A period in which the store was open, with a random id. A crash can take LSNs back, and a copy of
 * an image repeats them, so an LSN names a record only together with a session. */
struct session {
    uint64_t id;
    lsn_t end; /* all records below this LSN are still as they were in the session */
};

struct identity {
    enum role role;
    /* The store's id, its secret and value_max are the same on both sides. */
    uint8_t store_id[ENVELOPE_ID_BYTES];
    uint8_t secret[KEY_SECRET_BYTES];
    uint32_t value_max;

    uint64_t epoch;        /* rises with each promotion of a mirror */
    struct session copied; /* how far a mirror has copied, or had when it was promoted */
    lsn_t confirmed_lsn;   /* how much of `copied` the active side has confirmed as durable */
    uint32_t session_count;
    struct session sessions[SESSIONS_MAX]; /* those in which it met a mirror, oldest first */
};

/* Writes SESSION_BYTES at `*at`, and moves `*at` past them. */
void session_encode(uint8_t **at, struct session session);
/* Reads SESSION_BYTES at `*at`, and moves `*at` past them. */
void session_decode(const uint8_t **at, struct session *session);

/* Writes the identity as it is stored and sent. Returns the length. */
size_t identity_encode(const struct identity *identity, uint8_t bytes[IDENTITY_BYTES_MAX]);
/* Parses what identity_encode() wrote. Returns false if the bytes are no valid identity. */
bool identity_decode(const uint8_t *bytes, size_t length, struct identity *identity);
/* Appends a session. If the list is full, the oldest is forgotten. */
void identity_add_session(struct identity *identity, struct session session);
/* Lowers the end of every session to at most `end`. Returns whether a session was open. */
bool identity_end_sessions(struct identity *identity, lsn_t end);
/* The end of the session with this id, or 0 if the identity does not know that session. */
lsn_t identity_session_end(const struct identity *identity, uint64_t id);

#endif
