/* A stream of bytes that is encrypted and authenticated in both directions. A channel works on
 * buffers alone, and link.h connects it to a socket. It has no lock.
 *
 * Each end first sends a greeting with a fresh X25519 key. The key of each direction's secretstream
 * is a hash of the key exchange's result and of both greetings, keyed with the shared key. Each
 * stream starts with a proof: an empty frame that only a holder of the shared key can make, and
 * that is valid only on this connection. docs/protocol.md has the bytes. */
#ifndef VOFS_MIRROR_WIRE_CHANNEL_H
#define VOFS_MIRROR_WIRE_CHANNEL_H

#include "base/buffer.h"
#include "base/env.h"
#include "base/error.h"
#include "mirror/key.h"

#include <stdbool.h>

enum {
    MIRROR_PROTOCOL_OLDEST = 1,
    MIRROR_PROTOCOL_FEATURES = 2, /* the first whose mirrors know FLASH_FEATURES_ADDED */
    MIRROR_PROTOCOL_NEWEST = 2,
    CHANNEL_GREETING_BYTES = 44,
    CHANNEL_FRAME_MAX = 256 * 1024, /* bytes of plaintext */
};

struct channel {
    enum {
        CHANNEL_GREETING, /* waits for the other end's greeting */
        CHANNEL_PROVING,  /* waits for the other end's proof */
        CHANNEL_OPEN,
    } state;
    bool is_server;
    uint16_t protocol; /* the newest that both ends speak; set by the other end's greeting */
    const struct mirror_key *key;
    struct channel_secrets *secrets;
    uint8_t greeting[CHANNEL_GREETING_BYTES]; /* this end's */
    struct buffer incoming;                   /* the caller appends what it has received */
    struct buffer outgoing;                   /* the caller sends these bytes, and removes them */
    struct buffer inbox; /* decrypted bytes, which the caller reads and removes */
};

/* Starts the handshake by putting this end's greeting in `outgoing`. The key must outlast the
 * channel. Returns 0 or -ENOMEM; call channel_close() in either case. */
int channel_open(struct channel *channel, const struct mirror_key *key, bool is_server,
                 const struct env *env);

/* Wipes the session's keys, frees the buffers and zeroes the struct. Accepts a zeroed channel. */
void channel_close(struct channel *channel);

/* Consumes `incoming` as far as it is complete: advances the handshake, which may add to
 * `outgoing`, and decrypts whole frames into `inbox`. Returns 0 or -ENOMEM, or else sets `error`
 * and returns -EKEYREJECTED for another key, -EPROTONOSUPPORT for no common protocol, or -EPROTO
 * for foreign or altered bytes. */
int channel_process_incoming(struct channel *channel, struct error *error);

/* Encrypts the bytes into frames in `outgoing`. The channel must be open, unless `length` is 0.
 * Returns 0 or -ENOMEM. */
int channel_send(struct channel *channel, const uint8_t *bytes, size_t length);

#endif
