/* Passphrases and key files, in memory that is locked and is wiped when freed. */
#ifndef VOFS_BASE_SECRET_H
#define VOFS_BASE_SECRET_H

#include "base/error.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    SECRET_BYTES_MAX = 8192
};

/* A secret and where it comes from. The owner sets the first four members and zeroes the rest, and
 * secret_fetch() reads the secret when it is first needed. */
struct secret {
    const char *file;   /* or NULL to ask on the terminal */
    const char *prompt; /* shown when asking on the terminal */
    bool is_new;        /* the terminal asks twice, to catch a typing mistake */
    bool is_raw;        /* it is no passphrase, so its bytes are not normalized */

    uint8_t *bytes;
    size_t length;
};

/* Reads the secret from its file or the terminal, unless it has been read already, and normalizes
 * it as secret_set() does. Returns 0, -ENOMEM, or -ENOKEY with a cause if the secret is empty, too
 * long or cannot be read. */
int secret_fetch(struct secret *secret, struct error *error);

/* Sets a secret that has no bytes yet to a normalized copy of these. UTF-16 becomes UTF-8. A
 * byte-order mark, each carriage return before a line feed, and all line ends at the end are
 * removed. Keys are derived from the result, so these rules are part of the format. Returns 0,
 * -ENOMEM, or -ENOKEY if the result is empty or `length` is above SECRET_BYTES_MAX. */
int secret_set(struct secret *secret, const void *bytes, size_t length, struct error *error);

/* Wipes and frees the secret's bytes, if it has any. A later secret_fetch() reads them again. */
void secret_wipe(struct secret *secret);

/* Allocates locked memory with guard pages, which the caller releases with sodium_free(). Returns
 * NULL on failure. */
void *secret_allocate(size_t size);

#endif
