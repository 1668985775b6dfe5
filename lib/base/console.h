/* A program's standard streams. */
#ifndef VOFS_BASE_CONSOLE_H
#define VOFS_BASE_CONSOLE_H

#include <stdbool.h>

/* Opens /dev/null in place of any closed standard stream. Call it before opening any file, or an
 * image could become standard error and have messages written over it.
 *
 * It also makes standard error line-buffered, so that other programs' output cannot land inside a
 * line. Text that does not end its line needs fflush(). */
void console_init(void);

/* Prints "vofs: SUBJECT: message" and a newline on standard error. The subject may be any text of a
 * user, and is quoted if need be. With NULL, it is left out. */
void console_error(const char *subject, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Shows a status line on standard error, if that is a terminal. Unless `stays` is set, the next
 * status line or error overwrites it. */
void console_status(const char *line, bool stays);

#endif
