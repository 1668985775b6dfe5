/* All that the library needs from outside the image: clocks, randomness, a place for messages, and
 * a passphrase. Tests supply their own, so that a run can be repeated exactly. */
#ifndef VOFS_BASE_ENV_H
#define VOFS_BASE_ENV_H

#include <stddef.h>
#include <stdint.h>

struct secret;

enum severity {
    SEVERITY_ERROR,   /* data or service is lost */
    SEVERITY_WARNING, /* a protection is lost, but no data */
    SEVERITY_NOTICE,
};

struct env {
    void *context;
    int64_t (*wall_ns)(void *context);   /* since 1970; may jump */
    int64_t (*steady_ns)(void *context); /* never goes back */
    void (*random)(void *context, void *bytes, size_t length);
    void (*report)(void *context, enum severity severity, const char *message);
    struct secret *passphrase; /* needed only while an encrypted image is opened; may be NULL */
};

/* Returns CLOCK_MONOTONIC in nanoseconds, for code that has no struct env. */
int64_t clock_steady_ns(void);
/* Returns an environment with the real clocks and randomness, messages on standard error, and no
 * passphrase. Aborts if libsodium cannot be initialized. */
struct env env_system(void);

/* Formats a message for the operator, of at most 511 bytes, and passes it to `report`. Use it for
 * events that no return value can carry. */
void env_report(const struct env *env, enum severity severity, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
