#include "tests/support/random.h"

#include "base/arith.h"

#include <stdio.h>
#include <string.h>

uint64_t random_next(struct random *random)
{
    uint64_t mixed = random->state += UINT64_C(0x9E3779B97F4A7C15);
    mixed = (mixed ^ mixed >> 30) * UINT64_C(0xBF58476D1CE4E5B9);
    mixed = (mixed ^ mixed >> 27) * UINT64_C(0x94D049BB133111EB);
    return mixed ^ mixed >> 31;
}

uint32_t random_below(struct random *random, uint32_t limit)
{
    return (uint32_t)((random_next(random) >> 32) * limit >> 32);
}

bool random_one_in(struct random *random, uint32_t odds)
{
    return odds > 0 && random_below(random, odds) == 0;
}

void random_fill(struct random *random, void *bytes, size_t length)
{
    for (size_t done = 0; done < length; done += sizeof(uint64_t)) {
        uint64_t word = random_next(random);
        memcpy((uint8_t *)bytes + done, &word, min_u64(sizeof word, length - done));
    }
}

static int64_t fake_now(void *context)
{
    return ((const struct fake_env *)context)->now_ns;
}

static void fake_random(void *context, void *bytes, size_t length)
{
    random_fill(&((struct fake_env *)context)->random, bytes, length);
}

static void fake_report(void *context, const char *message)
{
    struct fake_env *fake = context;
    fake->message_count++;
    snprintf(fake->last_message, sizeof fake->last_message, "%s", message);
}

void fake_env_init(struct fake_env *fake, uint64_t seed)
{
    *fake = (struct fake_env){.env = {fake, fake_now, fake_now, fake_random, fake_report},
                              .random = {seed},
                              .now_ns = 1000 * NS_PER_S};
}
