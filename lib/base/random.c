#include "base/random.h"

#include "base/arith.h"

#include <string.h>

uint64_t random_next(struct random *random)
{
    return mix(random->state += GOLDEN_U64);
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

double random_fraction(struct random *random)
{
    return ((double)(random_next(random) >> 12) + 0.5) / (double)(UINT64_C(1) << 52);
}
