/* Users' text, made safe for a terminal or for JSON. */
#ifndef VOFS_BASE_TEXT_H
#define VOFS_BASE_TEXT_H

#include <stdbool.h>
#include <stdio.h>

/* Whether it is well-formed UTF-8 without control characters. */
bool text_is_printable(const char *text);

/* Writes printable text as it is, unless it has a double quote or a backslash. Anything else goes
 * in double quotes with C escapes, as git writes paths. */
void text_put_quoted(FILE *out, const char *text);

/* Writes it so that a shell takes it for one word. */
void text_put_word(FILE *out, const char *text);

/* Copies what fits in `size` bytes, of at least 4, ending in "..." if that is not all. A byte that
 * is not printable becomes a space or a question mark. */
void text_abridge(char *copy, size_t size, const char *text);

/* A copy with U+FFFD for each byte that is not UTF-8, to be freed. NULL without memory. */
char *text_as_utf8(const char *text);

#endif
