/* A stream of bytes that is encrypted and authenticated both ways, without any socket.
 *
 * Each end sends a fresh X25519 key. The keys of the two secretstreams are hashes of the exchange's
 * result and of both greetings, keyed with the shared key. Each stream starts with an empty frame,
 * which only a holder of that key can make, and only for this connection. */
#ifndef VOFS_MIRROR_WIRE_CHANNEL_H
#define VOFS_MIRROR_WIRE_CHANNEL_H

#include "base/buffer.h"
#include "base/env.h"
#include "base/secret.h"

enum {
    MIRROR_PROTOCOL_OLDEST = 1,
    MIRROR_PROTOCOL_FEATURES = 2, /* from this one on, a mirror knows FLASH_FEATURES_ADDED */
    MIRROR_PROTOCOL_NEWEST = 2,
    MIRROR_KEY_BYTES = 32,
    CHANNEL_GREETING_BYTES = 44,
    CHANNEL_FRAME_MAX = 256 * 1024,
};

/* In locked memory, and released with sodium_free(). */
struct mirror_key {
    uint8_t bytes[MIRROR_KEY_BYTES];
};
int mirror_key_load(const char *path, struct mirror_key **key, struct error *error);
/* Never replaces a file. */
int mirror_key_create(const char *path, const struct env *env, struct error *error);

struct channel {
    enum {
        CHANNEL_GREETING,
        CHANNEL_PROVING,
        CHANNEL_OPEN,
    } stage;
    bool is_server;
    uint16_t protocol; /* the newest that both ends speak, once they have greeted */
    const struct mirror_key *key;
    struct channel_secrets *secrets;
    uint8_t greeting[CHANNEL_GREETING_BYTES];
    struct buffer incoming; /* from the wire, for channel_digest() */
    struct buffer outgoing; /* for the wire */
    struct buffer inbox;    /* plain */
};

/* It is to be closed whatever the result. */
int channel_open(struct channel *channel, const struct mirror_key *key, bool is_server,
                 const struct env *env);
void channel_close(struct channel *channel);

/* Returns 0, -ENOMEM, or with a cause -EKEYREJECTED, -EPROTONOSUPPORT or -EPROTO. */
int channel_digest(struct channel *channel, struct error *error);
/* Once it is open. Returns 0 or -ENOMEM. */
int channel_send(struct channel *channel, const uint8_t *bytes, size_t length);

#endif
