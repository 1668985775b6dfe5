/* The keys of an encrypted image. A random master key gives the others, and is kept in the
 * superblock under a key that Argon2id makes of the passphrase. All of it is libsodium's. */
#ifndef VOFS_FLASH_KEYS_H
#define VOFS_FLASH_KEYS_H

#include "base/env.h"
#include "base/secret.h"

enum {
    KEY_BYTES = 32,
    KEY_SECRET_BYTES = 16,
};

/* In locked memory. */
struct keys {
    uint8_t master[KEY_BYTES];
    uint8_t pages[KEY_BYTES];
    uint8_t superblock[KEY_BYTES];
    uint8_t secret[KEY_SECRET_BYTES]; /* stands in for that of a plain superblock */
};

struct key_cost {
    uint32_t passes;
    uint32_t memory_kib;
};

/* The second choice of RFC 9106, but for its lanes, of which libsodium has one. */
#define KEY_COST_DEFAULT ((struct key_cost){3, 64 * 1024})

struct key_slot {
    struct key_cost cost;
    uint8_t salt[16];
    uint8_t nonce[24];
    uint8_t wrapped[KEY_BYTES + 16];
};

/* Whether it is one that takes seconds at most. */
bool key_cost_is_sound(struct key_cost cost);

int keys_create(const struct env *env, struct keys **keys);
/* Fills a slot whose cost is set. */
int keys_wrap(const struct keys *keys, const struct env *env, struct secret *passphrase,
              struct key_slot *slot, struct error *error);
/* -EKEYREJECTED for a wrong passphrase. */
int keys_unwrap(const struct key_slot *slot, struct secret *passphrase, struct keys **keys,
                struct error *error);
void keys_free(struct keys *keys);

#endif
