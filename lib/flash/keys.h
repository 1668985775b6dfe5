/* The keys of an encrypted image. All are derived from a random master key. The superblock keeps
 * the master key wrapped, under a key that Argon2id derives from the passphrase. All
 * cryptography is libsodium's. docs/format.md specifies each step. */
#ifndef VOFS_FLASH_KEYS_H
#define VOFS_FLASH_KEYS_H

#include "base/env.h"
#include "base/secret.h"

enum {
    KEY_BYTES = 32,
    KEY_SECRET_BYTES = 16,
};

/* Always allocated in locked memory, which keys_free() wipes. */
struct keys {
    uint8_t master[KEY_BYTES];
    uint8_t pages[KEY_BYTES];
    uint8_t superblock[KEY_BYTES];
    uint8_t secret[KEY_SECRET_BYTES]; /* replaces superblock.secret, which is not encrypted */
};

struct key_cost {
    uint32_t passes;
    uint32_t memory_kib;
};

/* The second recommendation of RFC 9106, except that libsodium has only one lane. */
#define KEY_COST_DEFAULT ((struct key_cost){3, 64 * 1024})

/* The wrapped master key, with all that is needed to unwrap it except the passphrase. */
struct key_slot {
    struct key_cost cost;
    uint8_t salt[16];
    uint8_t nonce[24];
    uint8_t wrapped[KEY_BYTES + 16];
};

/* Returns whether the cost is valid and takes seconds at most, so that a forged image cannot
 * hang an open. */
bool key_cost_is_sound(struct key_cost cost);

/* Makes the keys for a new random master key. Returns 0 or -ENOMEM. */
int keys_create(const struct env *env, struct keys **keys);
/* Fills a slot whose cost is set, with a new salt and nonce. Fetches the passphrase if
 * necessary. Returns 0, -ENOKEY if there is none, or -ENOMEM. */
int keys_wrap(const struct keys *keys, const struct env *env, struct secret *passphrase,
              struct key_slot *slot, struct error *error);
/* Recovers the keys from a slot. Fails as keys_wrap() does, or with -EKEYREJECTED for a wrong
 * passphrase. */
int keys_unwrap(const struct key_slot *slot, struct secret *passphrase, struct keys **keys,
                struct error *error);
/* Wipes and frees the keys, which may be NULL. */
void keys_free(struct keys *keys);

#endif
