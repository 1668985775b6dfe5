/* Growing the store while it is open. */
#include "base/arith.h"
#include "tests/sim/sim.h"

#include <errno.h>

enum {
    ROWS_MAX = 48,
    HALF_ROWS_ADDED_MAX = 6,
};

/* The host is small, so that the store also meets the end of its share. */
static void manage_space(struct sim *sim)
{
    uint64_t size = sim->disk->backing.size_bytes;
    if (sim->disk->host_bytes == 0)
        sim->disk->host_bytes = min_u64(size + random_below(&sim->random, (uint32_t)(3 * size)),
                                        2 * (ROWS_MAX * shape_row_bytes(&sim->params)));
    store_manage_space(sim->mounted.store);
}

/* Half a row may add no row, or leave the old superblock in the middle of a new one. */
int growth_step(struct sim *sim)
{
    uint64_t row_bytes = shape_row_bytes(&sim->params);
    uint64_t size = sim->disk->backing.size_bytes +
                    (1 + random_below(&sim->random, HALF_ROWS_ADDED_MAX)) * (row_bytes / 2);
    if (sim->plan.seed % 5 < 2) {
        manage_space(sim);
        return -EAGAIN;
    }
    if (size > ROWS_MAX * row_bytes)
        return -EAGAIN;
    int result = store_grow(sim->mounted.store, size, &(struct error){0});
    sim->tally->growths += result == 0;
    return result < 0 ? result : -EAGAIN;
}
