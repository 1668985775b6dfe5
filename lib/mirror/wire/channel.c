#include "mirror/wire/channel.h"

#include "base/arith.h"
#include "base/bytes.h"
#include "base/secret.h"

#include <errno.h>
#include <inttypes.h>
#include <sodium.h>

static const char magic[8] = "vofslink";

enum {
    HEADER_BYTES = crypto_secretstream_xchacha20poly1305_HEADERBYTES,
    AUTH_BYTES = crypto_secretstream_xchacha20poly1305_ABYTES,
    LENGTH_BYTES = 4,
    KEY_OFFSET = CHANNEL_GREETING_BYTES - crypto_kx_PUBLICKEYBYTES,
};

struct channel_secrets {
    uint8_t seed[crypto_kx_SEEDBYTES];
    uint8_t own_key[crypto_kx_SECRETKEYBYTES];
    struct transcript {
        uint8_t exchanged[crypto_kx_SESSIONKEYBYTES];
        uint8_t greetings[2][CHANNEL_GREETING_BYTES]; /* the client's, then the server's */
    } in, out;
    uint8_t in_key[crypto_secretstream_xchacha20poly1305_KEYBYTES];
    uint8_t out_key[crypto_secretstream_xchacha20poly1305_KEYBYTES];
    crypto_secretstream_xchacha20poly1305_state pull, push;
};

int channel_open(struct channel *channel, const struct mirror_key *key, bool is_server,
                 const struct env *env)
{
    *channel = (struct channel){.is_server = is_server, .key = key};
    struct channel_secrets *secrets = channel->secrets = secret_allocate(sizeof *secrets);
    if (!secrets)
        return -ENOMEM;
    uint8_t *at = channel->greeting;
    put_bytes(&at, magic, sizeof magic);
    put_u16(&at, MIRROR_PROTOCOL_OLDEST);
    put_u16(&at, MIRROR_PROTOCOL_NEWEST);
    env->random(env->context, secrets->seed, sizeof secrets->seed);
    crypto_kx_seed_keypair(at, secrets->own_key, secrets->seed);
    return buffer_append(&channel->outgoing, channel->greeting, sizeof channel->greeting);
}

void channel_close(struct channel *channel)
{
    sodium_free(channel->secrets);
    buffer_free(&channel->incoming);
    buffer_free(&channel->outgoing);
    buffer_free(&channel->inbox);
    *channel = (struct channel){0};
}

/* Derives one direction's key, given the other end's greeting. */
static void derive_key(const struct channel *channel, const uint8_t *greeting,
                       struct transcript *transcript, uint8_t key[crypto_generichash_BYTES])
{
    memcpy(transcript->greetings[channel->is_server], channel->greeting, CHANNEL_GREETING_BYTES);
    memcpy(transcript->greetings[!channel->is_server], greeting, CHANNEL_GREETING_BYTES);
    crypto_generichash(key, crypto_generichash_BYTES, (const uint8_t *)transcript,
                       sizeof *transcript, channel->key->bytes, sizeof channel->key->bytes);
}

/* read_greeting(), read_proof() and read_frame() each return how many bytes they have consumed, 0
 * if they need more, or an error. */
static int read_greeting(struct channel *channel, const uint8_t *bytes, size_t length,
                         struct error *error)
{
    struct channel_secrets *secrets = channel->secrets;
    if (memcmp(bytes, magic, min_u64(length, sizeof magic)) != 0)
        return error_set(error, -EPROTO, "the other end is no vofs mirror");
    if (length < CHANNEL_GREETING_BYTES)
        return 0;
    const uint8_t *at = bytes + sizeof magic;
    uint16_t oldest = get_u16(&at);
    channel->protocol = (uint16_t)min_u32(get_u16(&at), MIRROR_PROTOCOL_NEWEST);
    if (channel->protocol < max_u32(oldest, MIRROR_PROTOCOL_OLDEST))
        return error_set(error, -EPROTONOSUPPORT,
                         "the other end has protocol %" PRIu16 " and this one %d; update the older",
                         oldest, MIRROR_PROTOCOL_NEWEST);
    if ((channel->is_server ? crypto_kx_server_session_keys : crypto_kx_client_session_keys)(
            secrets->in.exchanged, secrets->out.exchanged, channel->greeting + KEY_OFFSET,
            secrets->own_key, bytes + KEY_OFFSET) != 0)
        return error_set(error, -EPROTO, "the other end is no vofs mirror");
    derive_key(channel, bytes, &secrets->in, secrets->in_key);
    derive_key(channel, bytes, &secrets->out, secrets->out_key);
    uint8_t *proof = buffer_extend(&channel->outgoing, HEADER_BYTES + AUTH_BYTES);
    if (!proof)
        return -ENOMEM;
    crypto_secretstream_xchacha20poly1305_init_push(&secrets->push, proof, secrets->out_key);
    crypto_secretstream_xchacha20poly1305_push(&secrets->push, proof + HEADER_BYTES, NULL, proof, 0,
                                               NULL, 0, 0);
    channel->state = CHANNEL_PROVING;
    return CHANNEL_GREETING_BYTES;
}

static int read_proof(struct channel *channel, const uint8_t *bytes, size_t length,
                      struct error *error)
{
    struct channel_secrets *secrets = channel->secrets;
    if (length < HEADER_BYTES + AUTH_BYTES)
        return 0;
    crypto_secretstream_xchacha20poly1305_init_pull(&secrets->pull, bytes, secrets->in_key);
    sodium_memzero(secrets, offsetof(struct channel_secrets, pull));
    if (crypto_secretstream_xchacha20poly1305_pull(&secrets->pull, &(uint8_t){0}, NULL, NULL,
                                                   bytes + HEADER_BYTES, AUTH_BYTES, NULL, 0) != 0)
        return error_set(error, -EKEYREJECTED, "the two ends have different keys");
    channel->state = CHANNEL_OPEN;
    return HEADER_BYTES + AUTH_BYTES;
}

static int read_frame(struct channel *channel, const uint8_t *bytes, size_t length,
                      struct error *error)
{
    if (length < LENGTH_BYTES)
        return 0;
    uint32_t plain = get_u32(&(const uint8_t *){bytes});
    if (plain <= CHANNEL_FRAME_MAX && length < (size_t)LENGTH_BYTES + plain + AUTH_BYTES)
        return 0;
    if (plain <= CHANNEL_FRAME_MAX && buffer_reserve(&channel->inbox, plain) < 0)
        return -ENOMEM;
    if (plain > CHANNEL_FRAME_MAX ||
        crypto_secretstream_xchacha20poly1305_pull(
            &channel->secrets->pull, (uint8_t *)channel->inbox.data + channel->inbox.length, NULL,
            NULL, bytes + LENGTH_BYTES, plain + AUTH_BYTES, NULL, 0) != 0)
        return error_set(error, -EPROTO, "bytes were altered on the way");
    channel->inbox.length += plain;
    return (int)plain + LENGTH_BYTES + AUTH_BYTES;
}

int channel_process_incoming(struct channel *channel, struct error *error)
{
    size_t done = 0;
    int consumed = 1;
    while (consumed > 0 && done < channel->incoming.length) {
        consumed = (channel->state == CHANNEL_GREETING ? read_greeting
                    : channel->state == CHANNEL_PROVING
                        ? read_proof
                        : read_frame)(channel, (const uint8_t *)channel->incoming.data + done,
                                      channel->incoming.length - done, error);
        done += consumed > 0 ? (size_t)consumed : 0;
    }
    if (done > 0)
        buffer_remove(&channel->incoming, 0, done);
    return consumed < 0 ? consumed : 0;
}

int channel_send(struct channel *channel, const uint8_t *bytes, size_t length)
{
    for (size_t done = 0; done < length;) {
        uint32_t plain = (uint32_t)min_u64(length - done, CHANNEL_FRAME_MAX);
        uint8_t *at = buffer_extend(&channel->outgoing, (size_t)LENGTH_BYTES + plain + AUTH_BYTES);
        if (!at)
            return -ENOMEM;
        put_u32(&at, plain);
        crypto_secretstream_xchacha20poly1305_push(&channel->secrets->push, at, NULL, bytes + done,
                                                   plain, NULL, 0, 0);
        done += plain;
    }
    return 0;
}
