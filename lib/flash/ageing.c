/* Let w be a block's erase cycles divided by its rated cycles. Its raw bit error rate is
 *
 *     FLOOR + WEAR * w^2 + RETENTION * w^2 * days^0.7 + DISTURB * w * reads
 *
 * Each block has two random factors: a weakness that multiplies w, and a leak that multiplies
 * RETENTION. The constants are chosen so that a typical block, at its rated cycles and after 90
 * days, reaches 1e-5. That is the highest rate that ECC and parity can be trusted with. */
#include "flash/ageing.h"

#include "base/random.h"
#include "flash/geometry.h"

#include <math.h>

#define FLOOR 1e-8
#define WEAR 8e-7
#define RETENTION 4e-7
#define RETENTION_EXPONENT 0.7
#define DISTURB 5e-12
#define WEAKNESS_SIGMA 0.2 /* both factors are log-normal */
#define LEAK_SIGMA 0.15
#define FAILURES_WHEN_NEW 0.1 /* relative to the failures at the rated cycles */
#define RATE_MAX 0.01

enum draw {
    DRAW_TRAITS,
    DRAW_FACTORY,
    DRAW_ERASE,
    DRAW_PROGRAM,
    DRAW_PAGES, /* plus the page's number */
};

/* Returns a generator that depends only on the seed and the arguments, so that each fault
 * repeats. */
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

static double wear_of(const struct ageing *ageing, const struct block_condition *condition,
                      struct random *traits)
{
    *traits = draw(ageing, condition->block, 0, DRAW_TRAITS);
    return ((double)condition->erases + ageing->cycles) / ageing->endurance *
           lognormal(traits, WEAKNESS_SIGMA);
}

static bool is_dead(const struct ageing *ageing, const struct block_condition *condition)
{
    return ageing->dead_dies >> condition->die & 1;
}

double ageing_bit_error_rate(const struct ageing *ageing, const struct block_condition *condition)
{
    if (is_dead(ageing, condition) || ageing->endurance == 0)
        return is_dead(ageing, condition) ? RATE_MAX : 0;
    struct random traits;
    double wear = wear_of(ageing, condition, &traits);
    double leak =
        lognormal(&traits, LEAK_SIGMA) * pow(fmax(condition->age_days, 0), RETENTION_EXPONENT);
    return fmin(FLOOR + (WEAR + RETENTION * leak) * wear * wear +
                    DISTURB * wear * ((double)condition->reads + ageing->reads),
                RATE_MAX);
}

/* The errors are a Poisson process along the rate, so a higher rate only adds more of them. */
void ageing_flip_bits(const struct ageing *ageing, const struct block_condition *condition,
                      double rate, uint32_t page, uint8_t *bytes)
{
    struct random random = draw(ageing, condition->block, condition->erases, DRAW_PAGES + page);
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

static bool fails(const struct ageing *ageing, const struct block_condition *condition,
                  struct random *random)
{
    if (ageing->endurance == 0)
        return false;
    struct random traits;
    double wear = wear_of(ageing, condition, &traits);
    return random_fraction(random) * AGEING_PPM <
           ageing->failure_ppm * (FAILURES_WHEN_NEW + (1 - FAILURES_WHEN_NEW) * wear * wear);
}

bool ageing_fails_erase(const struct ageing *ageing, const struct block_condition *condition)
{
    struct random random = draw(ageing, condition->block, condition->erases, DRAW_ERASE);
    return is_dead(ageing, condition) || ageing_is_factory_bad(ageing, condition->block) ||
           fails(ageing, condition, &random);
}

uint32_t ageing_failing_page(const struct ageing *ageing, const struct block_condition *condition,
                             uint32_t pages)
{
    struct random random = draw(ageing, condition->block, condition->erases, DRAW_PROGRAM);
    return fails(ageing, condition, &random) ? random_below(&random, pages) : pages;
}
