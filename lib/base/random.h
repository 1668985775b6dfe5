/* Seeded random numbers (SplitMix64), for what must replay. They are no secret. */
#ifndef VOFS_BASE_RANDOM_H
#define VOFS_BASE_RANDOM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct random {
    uint64_t state;
};

uint64_t random_next(struct random *random);
uint32_t random_below(struct random *random, uint32_t limit);
bool random_one_in(struct random *random, uint32_t odds);
/* Above 0, and below 1. */
double random_fraction(struct random *random);
void random_fill(struct random *random, void *bytes, size_t length);

#endif
