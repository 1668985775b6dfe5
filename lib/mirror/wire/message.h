/* Encoding and parsing the messages between an active side and its mirror. docs/protocol.md has the
 * bytes. */
#ifndef VOFS_MIRROR_WIRE_MESSAGE_H
#define VOFS_MIRROR_WIRE_MESSAGE_H

#include "base/buffer.h"
#include "base/error.h"
#include "log/record.h"
#include "store/replication/replication_state.h"

enum {
    MESSAGE_HEADER_BYTES = 5,
    MESSAGE_BODY_MAX = 132 * 1024,
};

/* The numbers are part of the protocol. */
enum message_type {
    /* From the active side. */
    MESSAGE_HELLO = 1,
    MESSAGE_RECORD,
    MESSAGE_RELEASE,      /* some blocks of a record are no longer needed */
    MESSAGE_NEXT_ROUND,   /* a round of a catch-up has ended, and another is needed */
    MESSAGE_FINISH,       /* the last round has ended; asks for an acknowledgement */
    MESSAGE_SYNC,         /* asks for an acknowledgement once all so far is durable */
    MESSAGE_FETCH,        /* asks for blocks that are damaged on the active side */
    MESSAGE_CONFIRM,      /* a sync has ended on the active side; it gets no answer */
    MESSAGE_REFILL_HELLO, /* starts a refill; the mirror answers with MESSAGE_HELLO */
    MESSAGE_REFILL_FETCH, /* asks for a lost record; the mirror answers with MESSAGE_RECORD */
    /* From the mirror. */
    MESSAGE_REFUSAL,   /* the cause, as text */
    MESSAGE_INVENTORY, /* packed listed records of the mirror's records; an empty one ends the list
                        */
    MESSAGE_ACK,
    MESSAGE_FETCHED,   /* the blocks that MESSAGE_FETCH asked for */
    MESSAGE_NOT_FOUND, /* the mirror cannot answer a fetch of either kind */
    MESSAGE_WIPE,      /* the state of the mirror's wipe has changed */
    MESSAGE_TYPES,
};

/* These numbers are part of the protocol too. */
enum wipe_state {
    WIPE_DONE, /* or none was asked for; a connection starts in this state */
    WIPE_UNDER_WAY,
    WIPE_FAILED,
};

struct hello {
    bool is_encrypted;
    struct identity identity;
};

struct message {
    enum message_type type;
    union {
        struct hello hello; /* for HELLO and REFILL_HELLO */
        struct log_record record;
        struct {
            lsn_t lsn;
            uint32_t mask;
        } blocks; /* for RELEASE, FETCH and REFILL_FETCH */
        struct {
            lsn_t next_lsn;    /* all records below it have been sent; 0 in CONFIRM */
            lsn_t durable_lsn; /* all records below it are durable on the active side */
        } sync;                /* for SYNC, FINISH and CONFIRM */
        struct {
            lsn_t
                durable_lsn; /* all records below it are durable on the mirror; 0 in a heartbeat */
            uint64_t received_bytes; /* of messages on this connection, the last perhaps in part */
        } ack;
        enum wipe_state wipe;
        struct {
            const uint8_t *data;
            size_t length;
        } bytes; /* for all other types */
    };
};

/* Appends the encoded message, whose body must fit in MESSAGE_BODY_MAX. Returns its length with the
 * header, or -ENOMEM. */
int message_append(struct buffer *out, const struct message *message);

/* Parses the message at the start of `bytes`. Pointers in the result lead into `bytes`. Returns the
 * message's length, 0 if it is not complete yet, or -EPROTO. */
int message_parse(const uint8_t *bytes, size_t length, struct message *message);

/* Parses the message at offset `*cursor` of the inbox, and on success moves the cursor past it.
 * Returns as message_parse() does. */
int message_next(const struct buffer *inbox, size_t *cursor, struct message *message);

/* Copies the cause in a MESSAGE_REFUSAL to `error`, made safe to print. Returns -EPERM. */
int message_refusal_to_error(const struct message *message, struct error *error);

#endif
