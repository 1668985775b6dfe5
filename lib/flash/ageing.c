/* With w for a block's erase cycles as a share of those that it is rated for, its raw bit error
 * rate is
 *
 *     FLOOR + WEAR * w^2 + RETENTION * w^2 * days^0.7 + DISTURB * w * reads
 *
 * Each block has a weakness that multiplies w, and a leak that multiplies RETENTION. The factors
 * are such that a usual block, at its rated cycles and after 90 days, reaches 1e-5: the most that
 * ECC and parity can be trusted with. */
#include "flash/ageing.h"

#include "base/random.h"
#include "flash/geometry.h"

#include <math.h>

#define FLOOR 1e-8
#define WEAR 8e-7
#define RETENTION 4e-7
#define RETENTION_EXPONENT 0.7
#define DISTURB 5e-12
#define WEAKNESS_SIGMA 0.2 /* of their logarithms */
#define LEAK_SIGMA 0.15
#define FAILURES_WHEN_NEW 0.1 /* as a share of those at the rated cycles */
#define RATE_MAX 0.01

enum draw {
    DRAW_TRAITS,
    DRAW_FACTORY,
    DRAW_ERASE,
    DRAW_PROGRAM,
    DRAW_PAGES, /* and on, one for each */
};

static struct random draw(const struct ageing *ageing, uint64_t block, uint32_t erases,
                          uint32_t what)
{
    struct random random = {ageing->seed};
    random.state = random_next(&random) ^ block;
    random.state = random_next(&random) ^ ((uint64_t)erases << 32 | what);
    return (struct random){random_next(&random)};
}

static double lognormal(struct random *random, double sigma)
{
    double radius = sqrt(-2 * log(random_fraction(random)));
    return exp(sigma * radius * cos(2 * M_PI * random_fraction(random)));
}

static double wear_of(const struct ageing *ageing, const struct block_life *life,
                      struct random *traits)
{
    *traits = draw(ageing, life->block, 0, DRAW_TRAITS);
    return ((double)life->erases + ageing->cycles) / ageing->endurance *
           lognormal(traits, WEAKNESS_SIGMA);
}

static bool is_dead(const struct ageing *ageing, const struct block_life *life)
{
    return ageing->dead_dies >> life->die & 1;
}

double ageing_bit_error_rate(const struct ageing *ageing, const struct block_life *life)
{
    if (is_dead(ageing, life) || ageing->endurance == 0)
        return is_dead(ageing, life) ? RATE_MAX : 0;
    struct random traits;
    double wear = wear_of(ageing, life, &traits);
    double leak = lognormal(&traits, LEAK_SIGMA) * pow(fmax(life->age_days, 0), RETENTION_EXPONENT);
    return fmin(FLOOR + (WEAR + RETENTION * leak) * wear * wear +
                    DISTURB * wear * ((double)life->reads + ageing->reads),
                RATE_MAX);
}

/* The errors are a Poisson process in the rate. */
void ageing_flip_bits(const struct ageing *ageing, const struct block_life *life, double rate,
                      uint32_t page, uint8_t *bytes)
{
    struct random random = draw(ageing, life->block, life->erases, DRAW_PAGES + page);
    for (double left = rate * PAGE_BITS; (left += log(random_fraction(&random))) > 0;) {
        uint32_t bit = random_below(&random, PAGE_BITS);
        bytes[bit / 8] ^= (uint8_t)(1U << bit % 8);
    }
}

bool ageing_is_factory_bad(const struct ageing *ageing, uint64_t block)
{
    struct random random = draw(ageing, block, 0, DRAW_FACTORY);
    return ageing->endurance > 0 && random_below(&random, AGEING_PPM) < ageing->bad_ppm;
}

static bool fails(const struct ageing *ageing, const struct block_life *life, struct random *random)
{
    if (ageing->endurance == 0)
        return false;
    struct random traits;
    double wear = wear_of(ageing, life, &traits);
    return random_fraction(random) * AGEING_PPM <
           ageing->failure_ppm * (FAILURES_WHEN_NEW + (1 - FAILURES_WHEN_NEW) * wear * wear);
}

bool ageing_fails_erase(const struct ageing *ageing, const struct block_life *life)
{
    struct random random = draw(ageing, life->block, life->erases, DRAW_ERASE);
    return is_dead(ageing, life) || ageing_is_factory_bad(ageing, life->block) ||
           fails(ageing, life, &random);
}

uint32_t ageing_failing_page(const struct ageing *ageing, const struct block_life *life,
                             uint32_t pages)
{
    struct random random = draw(ageing, life->block, life->erases, DRAW_PROGRAM);
    return fails(ageing, life, &random) ? random_below(&random, pages) : pages;
}
