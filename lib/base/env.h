/* The world outside the image: clocks, randomness, messages and a passphrase. A test has its own.
 */
#ifndef VOFS_BASE_ENV_H
#define VOFS_BASE_ENV_H

#include <stddef.h>
#include <stdint.h>

struct secret;

enum severity {
    SEVERITY_ERROR,   /* data or service is lost */
    SEVERITY_WARNING, /* a protection is */
    SEVERITY_NOTICE,
};

struct env {
    void *context;
    int64_t (*wall_ns)(void *context);   /* since 1970; may jump */
    int64_t (*steady_ns)(void *context); /* never goes back */
    void (*random)(void *context, void *bytes, size_t length);
    void (*report)(void *context, enum severity severity, const char *message);
    struct secret *passphrase; /* for an encrypted image, or NULL; needed only to open it */
};

/* The real steady clock. */
int64_t clock_steady_ns(void);
/* The real clocks and randomness, with messages going to standard error. */
struct env env_system(void);

/* Tells the operator about something that no return value can carry. */
void env_report(const struct env *env, enum severity severity, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
