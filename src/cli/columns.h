/* Fitting text into the columns of a terminal. The text must be printable UTF-8. */
#ifndef VOFS_SRC_CLI_COLUMNS_H
#define VOFS_SRC_CLI_COLUMNS_H

#include <stddef.h>
#include <stdio.h>

/* Returns how many columns the text takes. Many East Asian characters take two. */
size_t columns_taken(const char *text);
/* Writes the text, or as much of its start as fits with "..." after it. Returns the columns used.
 */
size_t columns_put_start(FILE *out, const char *text, size_t room);
/* Likewise, but keeps the end, which tells more of a path. */
size_t columns_put_end(FILE *out, const char *text, size_t room);

#endif
