/* Users' text, made safe for a terminal or for JSON. */
#ifndef VOFS_BASE_TEXT_H
#define VOFS_BASE_TEXT_H

#include <stdbool.h>
#include <stdio.h>

/* Whether the text is well-formed UTF-8 without control characters. */
bool text_is_printable(const char *text);

/* Writes printable text as it is, unless it has a double quote or a backslash. Anything else goes
 * in double quotes with C escapes, as git writes paths. If `out` is a terminal, the characters that
 * change the direction of text are escaped too. */
void text_put_quoted(FILE *out, const char *text);

/* Like text_put_quoted(), but the caller says whether the text will reach a terminal. */
void text_put_quoted_for(FILE *out, const char *text, bool for_terminal);

/* Whether text_put_quoted_for() would put the text in double quotes. */
bool text_needs_quotes(const char *text, bool for_terminal);

/* Writes a file's content for a terminal. Control characters other than tab and newline, direction
 * characters and bytes that are not UTF-8 become C escapes. */
void text_put_escaped(FILE *out, const char *bytes, size_t size);

/* Writes the text so that a shell reads it as one word, in single quotes if need be. */
void text_put_word(FILE *out, const char *text);

/* Copies as much text as fits in `size` bytes with a NUL, and ends the copy with "..." if it is cut
 * short. `size` must be at least 4. A byte that is not printable becomes a space or a question
 * mark. */
void text_truncate(char *copy, size_t size, const char *text);

/* Returns a copy with U+FFFD for each byte that is not UTF-8, which the caller frees. Returns NULL
 * without memory. */
char *text_as_utf8(const char *text);

#endif
