/* Merging and comparing the contents of files, with libgit2. The calls load the library themselves,
 * and return -ELIBACC if they cannot; git_library_load() then tells why. */
#ifndef VOFS_SRC_GIT_TEXT_H
#define VOFS_SRC_GIT_TEXT_H

#include "base/buffer.h"

#include <stdbool.h>

enum {
    TEXT_SAMPLE_BYTES = 8000, /* git takes a file for text if these have no NUL */
    TEXT_BYTES_MAX = 32 << 20 /* no larger file is merged, as that takes several times its size */
};

/* A place where the two sides have changed the same lines in different ways. */
struct text_clash {
    size_t line; /* where the live tree's lines begin in its version, counted from 1 */
    /* Whole lines, each with its line end. A side that has none has a length of 0. */
    const char *transaction, *live;
    size_t transaction_length, live_length;
};

/* Merges the versions of the base, the transaction and the live tree, in that order, and appends
 * the result to `merged`. Returns 0, -EILSEQ if a version is not text, -ENOMEM, or -EBUSY if lines
 * clash. It then appends the clashes to `clashes`, which may be NULL. */
int text_merge(const struct buffer versions[3], struct buffer *merged, struct buffer *clashes);

/* Reads the next clash, whose lines then point into the list. Start with `*cursor` at 0. Returns
 * false at the end of the list. */
bool text_clash_next(const struct buffer *clashes, size_t *cursor, struct text_clash *clash);

/* Returns how alike two files are, from 0 to 100, or a negative errno. They need not be text. git
 * takes 50 or more for a rename. */
int text_similarity(const struct buffer *a, const struct buffer *b);

#endif
