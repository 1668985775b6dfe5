/* What the two sides of a mirror say to each other. docs/protocol.md has the bytes. */
#ifndef VOFS_MIRROR_WIRE_MESSAGE_H
#define VOFS_MIRROR_WIRE_MESSAGE_H

#include "store/ledger.h"

enum {
    MESSAGE_HEADER_BYTES = 5,
    MESSAGE_BODY_MAX = 132 * 1024,
};

enum message_type {
    /* From the active side. */
    MESSAGE_HELLO = 1,
    MESSAGE_RECORD,
    MESSAGE_DEATH,
    MESSAGE_AGAIN,  /* a round of a catch-up has ended, and another is needed */
    MESSAGE_FINISH, /* the last has */
    MESSAGE_SYNC,
    MESSAGE_FETCH,
    MESSAGE_VOUCH,  /* as a sync that asks for nothing */
    MESSAGE_BORROW, /* as a hello, from one that has lost records */
    MESSAGE_WANT,
    /* From the mirror, which also answers those two with a hello and a record. */
    MESSAGE_REFUSAL,
    MESSAGE_HOLDINGS, /* packed listings; none ends the list */
    MESSAGE_ACK,
    MESSAGE_FETCHED,
    MESSAGE_LACKING,
    MESSAGE_TYPES,
};

struct hello {
    bool is_encrypted;
    struct identity identity;
};

struct message {
    enum message_type type;
    union {
        struct hello hello;
        struct log_record record;
        struct {
            lsn_t lsn;
            uint32_t mask;
        } blocks; /* of a death, a fetch or a want */
        struct {
            lsn_t next_lsn;
            lsn_t durable_lsn;
        } sync; /* also of a finish and a vouch */
        struct {
            lsn_t durable_lsn;    /* or 0 in a catch-up */
            uint64_t taken_bytes; /* of messages, on this connection; the last may be in part */
        } ack;
        struct {
            const uint8_t *data;
            size_t length;
        } bytes; /* of the rest */
    };
};

/* Returns its length, or -ENOMEM. */
int message_append(struct buffer *out, const struct message *message);
/* Returns its length, 0 if it is not all there yet, or -EPROTO. It points into the bytes. */
int message_parse(const uint8_t *bytes, size_t length, struct message *message);
/* The same for what starts at `*cursor` of an inbox, which it moves past a whole message. */
int message_next(const struct buffer *inbox, size_t *cursor, struct message *message);
/* Takes the cause from a refusal, and returns -EPERM. */
int message_tell_refusal(const struct message *message, struct error *error);

#endif
