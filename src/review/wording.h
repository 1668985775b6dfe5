/* The words in which changes are shown on a terminal. No function here ends its line. */
#ifndef VOFS_SRC_REVIEW_WORDING_H
#define VOFS_SRC_REVIEW_WORDING_H

#include "src/review/change.h"

#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

/* Writes a number and the noun that fits it, such as "5,722 files". */
void put_count(FILE *out, uint64_t count, const char *singular, const char *plural);
/* Writes a rounded size in powers of 1000, such as "4.1 kB" or "22 MB". */
void put_size(FILE *out, uint64_t bytes);
/* Writes the number of each kind of change, such as "3 deleted, 20 added". */
void put_kinds(FILE *out, const struct tally *tally);

/* Writes the letter of a kind in its colour, and a space. */
void put_letter(FILE *out, enum change_kind kind);
/* Writes the first `length` bytes of a path, quoted if need be, and a slash. */
void put_directory(FILE *out, const char *path, size_t length);
/* Writes the path of a change, or for a move both with `arrow` between them. */
void put_paths(FILE *out, const struct change *change, const char *arrow, bool for_terminal);
/* Writes what the letter of a change does not tell, such as " (only times)", or nothing. */
void put_remark(FILE *out, const struct change *change);

/* Returns how many columns a terminal takes for the text, which ends at a newline or a NUL.
 * Colours take none. */
size_t columns_of(const char *text);

#endif
