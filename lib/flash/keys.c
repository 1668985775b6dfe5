#include "flash/keys.h"

#include "base/arith.h"

#include <assert.h>
#include <errno.h>
#include <sodium.h>

static_assert(
    KEY_BYTES == crypto_kdf_KEYBYTES && KEY_BYTES == crypto_aead_xchacha20poly1305_ietf_KEYBYTES &&
        sizeof(struct key_slot){0}.salt == crypto_pwhash_SALTBYTES &&
        sizeof(struct key_slot){0}.nonce == crypto_aead_xchacha20poly1305_ietf_NPUBBYTES &&
        sizeof(struct key_slot){0}.wrapped == KEY_BYTES + crypto_aead_xchacha20poly1305_ietf_ABYTES,
    "the format has libsodium's sizes");

bool key_cost_is_sound(struct key_cost cost)
{
    uint64_t bytes = cost.memory_kib * KIB;
    return cost.passes > 0 && cost.passes <= 64 && bytes >= crypto_pwhash_MEMLIMIT_MIN &&
           bytes <= GIB && bytes * cost.passes <= 4 * GIB;
}

static void derive(struct keys *keys)
{
    static const char context[crypto_kdf_CONTEXTBYTES] = "vofskeys";
    crypto_kdf_derive_from_key(keys->pages, sizeof keys->pages, 1, context, keys->master);
    crypto_kdf_derive_from_key(keys->superblock, sizeof keys->superblock, 2, context, keys->master);
    crypto_kdf_derive_from_key(keys->secret, sizeof keys->secret, 3, context, keys->master);
}

int keys_create(const struct env *env, struct keys **keys)
{
    *keys = secret_allocate(sizeof **keys);
    if (!*keys)
        return -ENOMEM;
    env->random(env->context, (*keys)->master, KEY_BYTES);
    derive(*keys);
    return 0;
}

/* Derives the key that wraps the master key. Free `*key` with sodium_free(), whatever the
 * result. */
static int derive_wrapping_key(const struct key_slot *slot, struct secret *passphrase,
                               uint8_t **key, struct error *error)
{
    *key = NULL;
    int result = passphrase ? secret_fetch(passphrase, error)
                            : error_set(error, -ENOKEY, "is encrypted, and needs a passphrase");
    if (result < 0)
        return result;
    *key = secret_allocate(KEY_BYTES);
    return *key && crypto_pwhash(*key, KEY_BYTES, (const char *)passphrase->bytes,
                                 passphrase->length, slot->salt, slot->cost.passes,
                                 slot->cost.memory_kib * KIB, crypto_pwhash_ALG_ARGON2ID13) == 0
               ? 0
               : -ENOMEM;
}

int keys_wrap(const struct keys *keys, const struct env *env, struct secret *passphrase,
              struct key_slot *slot, struct error *error)
{
    uint8_t *key;
    env->random(env->context, slot->salt, sizeof slot->salt);
    env->random(env->context, slot->nonce, sizeof slot->nonce);
    int result = derive_wrapping_key(slot, passphrase, &key, error);
    if (result == 0)
        crypto_aead_xchacha20poly1305_ietf_encrypt(slot->wrapped, NULL, keys->master, KEY_BYTES,
                                                   NULL, 0, NULL, slot->nonce, key);
    sodium_free(key);
    return result;
}

int keys_unwrap(const struct key_slot *slot, struct secret *passphrase, struct keys **keys,
                struct error *error)
{
    uint8_t *key;
    struct keys *self = NULL;
    int result = derive_wrapping_key(slot, passphrase, &key, error);
    if (result == 0 && !(self = secret_allocate(sizeof *self)))
        result = -ENOMEM;
    if (result == 0 && crypto_aead_xchacha20poly1305_ietf_decrypt(
                           self->master, NULL, NULL, slot->wrapped, sizeof slot->wrapped, NULL, 0,
                           slot->nonce, key) != 0)
        result = error_set(error, -EKEYREJECTED, "wrong passphrase");
    sodium_free(key);
    if (result != 0) {
        keys_free(self);
        return result;
    }
    derive(self);
    *keys = self;
    return 0;
}

void keys_free(struct keys *keys)
{
    sodium_free(keys);
}
