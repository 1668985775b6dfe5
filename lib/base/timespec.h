/* Comparing timestamps, and converting them to and from nanoseconds since 1970. */
#ifndef VOFS_BASE_TIMESPEC_H
#define VOFS_BASE_TIMESPEC_H

#include "base/arith.h"

#include <stdbool.h>
#include <time.h>

/* Whether the two are equal to the nanosecond. */
static inline bool same_time(struct timespec a, struct timespec b)
{
    return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

/* The result's tv_nsec is never negative, even for a time before 1970. */
static inline struct timespec time_of(int64_t ns)
{
    int64_t fraction = (ns % NS_PER_S + NS_PER_S) % NS_PER_S;
    return (struct timespec){(ns - fraction) / NS_PER_S, fraction};
}

/* A time before 1678 or after 2261 does not fit, and gives INT64_MIN or INT64_MAX. */
static inline int64_t ns_of(struct timespec time)
{
    const int64_t seconds_max = INT64_MAX / NS_PER_S - 1;
    return time.tv_sec > seconds_max    ? INT64_MAX
           : time.tv_sec < -seconds_max ? INT64_MIN
                                        : time.tv_sec * NS_PER_S + time.tv_nsec;
}

#endif
