/* Flash with injected faults that the store must survive, and flash that wears out. Neither may
 * change what the store shows, even with a crash in the middle of healing or retiring. */
#include "base/arith.h"
#include "flash/inject.h"
#include "tests/sim/sim.h"

#include <errno.h>
#include <string.h>

static int inject_any_fault(struct flash *flash, struct random *random)
{
    const struct superblock *super = flash_superblock(flash);
    const struct flash_geometry *geometry = &super->geometry;
    struct injector injector = {{random_next(random)}, random_one_in(random, 2), 0};
    struct flash_block block = {random_below(random, geometry->rows),
                                random_below(random, geometry->dies)};
    uint32_t run_bytes = (geometry->pages_per_block - 1) * FLASH_PAGE_BYTES;
    uint32_t last_start = (uint32_t)super->image_bytes - run_bytes;
    switch (random_below(random, 6)) {
    case 0:
        return inject_bit_flips(flash, 2, &injector);
    case 1:
        return inject_block(flash, block, &injector);
    case 2:
        return inject_run(flash, random_below(random, last_start), run_bytes, &injector);
    case 3:
        return inject_run(flash, random_one_in(random, 2) ? 0 : last_start, run_bytes, &injector);
    default:
        return inject_die(flash, block.die, &injector);
    }
}

void wear_inject_fault(struct sim *sim)
{
    struct flash *flash;
    struct backing *backing = &sim->disk->backing;
    crash_check_cuts(sim);
    sim->disk->on_change = NULL;
    if (flash_open(backing, &sim->env.env, true, &flash, &(struct error){0}) != 0 ||
        inject_any_fault(flash, &sim->random) < 0 || backing->ops->sync(backing) < 0)
        sim_fail(sim, "no fault can be injected");
    flash_close(flash);
    crash_watch(sim);
    sim->has_injected_faults = true;
    sim->tally->faults++;
}

int wear_scrub(struct sim *sim)
{
    struct scrub scrub = {0};
    int result;
    do
        result = store_scrub_step(sim->mounted.store, &scrub);
    while (result == 0 && scrub.next < scrub.segments);
    if (scrub.findings.lost > 0 && !sim->disk->has_struck)
        sim_fail(sim, "pages are lost");
    return result < 0 ? result : store_gc(sim->mounted.store);
}

bool wear_is_healed(const struct sim *sim)
{
    return store_health(sim->mounted.store, NULL, NULL).weak_segments == 0;
}

bool wear_is_out(const struct sim *sim)
{
    return sim->plan.condition > FLASH_GETS_FAULTS && strstr(sim->env.last_message, "worn out");
}

void wear_check_end(struct sim *sim)
{
    struct fs *fs = sim->mounted.fs;
    sim->doing = "worn out";
    sim->tally->worn_out++;
    if (fs &&
        fs_setattr(fs, (struct fs_ref){LIVE_VIEW, FS_ROOT}, 0, &(struct fs_attr){0}) != -EROFS)
        sim_fail(sim, "the store takes a change");
    /* The store has saved everything before it turned read-only, unless a block failed while it was
     * being written. */
    if (fs && fs_status(fs, false).store.log.failure == 0) {
        crash_check_cuts(sim);
        history_make_durable(sim, history_mark(sim));
    }
    crash_resume(sim, disk_after_power_cut(sim->disk, random_next(&sim->random)));
    ballast_check(sim, sim->mounted.store, false);
    crash_check_cuts(sim);
}

static void count_retired(void *context, const struct block_health *block)
{
    *(uint64_t *)context += block->grade == GRADE_RETIRED;
}

void wear_count(struct sim *sim)
{
    uint64_t retired = 0;
    store_health(sim->mounted.store, count_retired, &retired);
    if (retired > 0 && sim->params.ageing.endurance == 0)
        sim_fail(sim, "a sound block is retired");
    sim->tally->retired += retired;
}
