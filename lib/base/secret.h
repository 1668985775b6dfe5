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

/* Where a secret comes from. Start with the first three, and it is fetched when first needed. */
struct secret {
    const char *file;   /* or NULL to ask on the terminal */
    const char *prompt; /* for that */
    bool is_new;        /* so it is asked for twice */

    uint8_t *bytes;
    size_t length;
};

/* A file's text counts as UTF-8, with no byte-order mark, carriage return before a line feed, or
 * newline at its end. An empty secret gives -ENOKEY, and so does one that cannot be had. */
int secret_fetch(struct secret *secret, struct error *error);
/* Takes it from bytes, as if they were a file. */
int secret_set(struct secret *secret, const void *bytes, size_t length, struct error *error);
void secret_wipe(struct secret *secret);

/* Returns NULL without memory. Release it with sodium_free(). */
void *secret_allocate(size_t size);

#endif
