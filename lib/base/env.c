#include "base/env.h"

#include "base/arith.h"

#include <sodium.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>

static int64_t clock_ns(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec * NS_PER_S + now.tv_nsec;
}

static int64_t system_wall_ns(void *context)
{
    return clock_ns(CLOCK_REALTIME);
}

int64_t clock_steady_ns(void)
{
    return clock_ns(CLOCK_MONOTONIC);
}

static int64_t system_steady_ns(void *context)
{
    return clock_steady_ns();
}

static void system_random(void *context, void *bytes, size_t length)
{
    randombytes_buf(bytes, length);
}

static void system_report(void *context, enum severity severity, const char *message)
{
    fprintf(stderr, "vofs: %s\n", message);
}

struct env env_system(void)
{
    if (sodium_init() < 0)
        abort();
    return (struct env){.wall_ns = system_wall_ns,
                        .steady_ns = system_steady_ns,
                        .random = system_random,
                        .report = system_report};
}

void env_report(const struct env *env, enum severity severity, const char *format, ...)
{
    char message[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    env->report(env->context, severity, message);
}
