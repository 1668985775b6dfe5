/* The shapes of flash that runs use. They are tiny, so that segments turn over all the time. */
#include "base/arith.h"
#include "tests/sim/sim.h"

struct shape {
    uint32_t dies, pages_per_block, parity_dies;
};

uint64_t shape_row_bytes(const struct flash_params *params)
{
    return ((uint64_t)params->dies * params->pages_per_block + 2) * FLASH_PAGE_BYTES;
}

static struct shape pick_shape(struct sim *sim)
{
    static const struct shape shapes[] = {/* With parity, and then also with blocks to spare. */
                                          {3, 8, 1},
                                          {5, 4, 1},
                                          {2, 16, 1},
                                          {5, 16, 1},
                                          {9, 3, 1},
                                          {13, 2, 1},
                                          {6, 6, 1},
                                          /* Without parity. */
                                          {1, 16, 0},
                                          {2, 8, 0},
                                          {4, 4, 0},
                                          {4, 6, 0},
                                          {2, 16, 0},
                                          {4, 16, 0}};
    struct random *random = &sim->random;
    if (sim->plan.condition == FLASH_GETS_FAULTS)
        return shapes[random_below(random, 7)];
    if (sim->plan.condition > FLASH_GETS_FAULTS)
        return shapes[4 + random_below(random, 3)];
    if (random_one_in(random, 24))
        return (struct shape){9, 64, random_below(random, 2)}; /* has chunks of the full 128 KiB */
    return shapes[random_below(random, COUNT_OF(shapes))];
}

static struct ageing pick_ageing(struct sim *sim)
{
    struct random *random = &sim->random;
    if (sim->plan.condition == FLASH_FAILS)
        return (struct ageing){.endurance = 1000,
                               .seed = random_next(random),
                               .bad_ppm = 20000,
                               .failure_ppm = 5000U << random_below(random, 8)};
    if (sim->plan.condition == FLASH_WEARS)
        return (struct ageing){
            .endurance = 12, .seed = random_next(random), .cycles = 20 + random_below(random, 20)};
    return (struct ageing){0};
}

void shape_choose(struct sim *sim)
{
    struct shape shape = pick_shape(sim);
    sim->params =
        (struct flash_params){.dies = shape.dies,
                              .pages_per_block = shape.pages_per_block,
                              .parity_dies = shape.parity_dies,
                              .options = random_one_in(&sim->random, 4) ? 0 : FLASH_OPTION_COMPRESS,
                              .key_cost = sim->params.key_cost,
                              .ageing = pick_ageing(sim)};
    uint32_t rows = FLASH_ROWS_MIN + random_below(&sim->random, 12);
    if (sim->params.ageing.endurance > 0) {
        sim->params.spare_period = random_one_in(&sim->random, 3) ? 0 : FLASH_ROWS_MIN;
        rows += 6;
    }
    sim->params.image_bytes = rows * shape_row_bytes(&sim->params) + UINT64_C(2) * FLASH_PAGE_BYTES;
    sim->size_limit = shape.pages_per_block == 64 ? 300000 : 4096U << random_below(&sim->random, 6);
}

void shape_choose_encryption(struct sim *sim)
{
    if (random_one_in(&sim->random, 6))
        sim->params.key_cost = fake_env_encrypt(&sim->env);
}
