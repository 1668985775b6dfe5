/* A program's standard streams. */
#ifndef VOFS_BASE_CONSOLE_H
#define VOFS_BASE_CONSOLE_H

#include <stdbool.h>

/* Fills any closed standard stream with /dev/null. Call it first, or an image could be opened as
 * standard error and have messages written over it.
 *
 * Standard error then goes out in whole lines, which those of other programs cannot break into.
 * Text that does not end its line needs fflush(). */
void console_init(void);

/* Prints "vofs: SUBJECT: message" on standard error. The subject is a user's text, or NULL. */
void console_error(const char *subject, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* If standard error is a terminal, shows a line there. Unless it stays, the next line or error
 * takes its place. */
void console_status(const char *line, bool stays);

#endif
