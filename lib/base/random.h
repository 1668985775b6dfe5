/* Seeded random numbers (SplitMix64), for runs that must be repeatable. They are predictable, so
 * never use them for secrets. Any value of `state` is a valid seed. */
#ifndef VOFS_BASE_RANDOM_H
#define VOFS_BASE_RANDOM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct random {
    uint64_t state;
};

/* Returns 64 random bits. */
uint64_t random_next(struct random *random);

/* Returns a number from 0 to `limit` - 1, or 0 if the limit is 0. */
uint32_t random_below(struct random *random, uint32_t limit);

/* Returns true with a probability of 1 / `odds`, and never if `odds` is 0. */
bool random_one_in(struct random *random, uint32_t odds);

/* Returns a number strictly between 0 and 1. */
double random_fraction(struct random *random);

/* Fills the bytes, using one 64-bit number for every 8 or fewer. */
void random_fill(struct random *random, void *bytes, size_t length);

#endif
