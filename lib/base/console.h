/* A program's standard streams. */
#ifndef VOFS_BASE_CONSOLE_H
#define VOFS_BASE_CONSOLE_H

/* Fills any closed standard stream with /dev/null. Call it first, or an image could be opened as
 * standard error and have messages written over it. */
void console_init(void);

/* Prints "vofs: SUBJECT: message" on standard error. The subject is a user's text, or NULL. */
void console_error(const char *subject, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

#endif
