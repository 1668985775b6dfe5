/* The key that an active side and its mirror share, and the file that holds it as 64 hexadecimal
 * digits. */
#ifndef VOFS_MIRROR_KEY_H
#define VOFS_MIRROR_KEY_H

#include "base/env.h"
#include "base/error.h"
#include "base/secret.h"

#include <stdint.h>

enum {
    MIRROR_KEY_BYTES = 32
};

struct mirror_key {
    uint8_t bytes[MIRROR_KEY_BYTES];
};

/* Reads a key file into locked memory, which the caller releases with sodium_free(). Returns 0,
 * -ENOMEM, or -ENOKEY if the file cannot be read or holds no key. On failure `*key` is NULL. */
int mirror_key_load(const char *path, struct mirror_key **key, struct error *error);

/* Writes a random key to a new file that only its owner can read, and syncs it. Returns 0, -EEXIST
 * if the path exists, or another error, after which no new file is left. */
int mirror_key_create(const char *path, const struct env *env, struct error *error);

#endif
