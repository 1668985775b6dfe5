/* The end of a run whose image is damaged. Either the image is refused, or nothing in it reads
 * wrong. A repair gives a sound store, even if it is cut short and run again. If only file data was
 * lost, that store must still equal the model. */
#include "base/arith.h"
#include "fs/check.h"
#include "tests/sim/sim.h"

#include <errno.h>
#include <string.h>

enum {
    REPAIR_CUT_ODDS = 60,
    NOISE_RUNS_MAX = 3,
};

static void record_metadata_damage(void *context, const struct fs_problem *problem)
{
    *(bool *)context |= !strstr(problem->what, "KiB of data cannot be read");
}

/* Repairs the disk. Returns whether anything besides file data was damaged. */
static bool repair(struct sim *sim, struct disk *disk)
{
    struct store *store;
    struct log_findings findings;
    bool has_metadata_damage = false;
    int result = store_open(&disk->backing, &sim->env.env, LOG_REPAIR, &store, &(struct error){0});
    if (result == 0) {
        result = store_verify_log(store, &findings);
        if (result == 0 && store_container_at(store, 0))
            result = fs_check(store, store_container_at(store, 0), true, record_metadata_damage,
                              &has_metadata_damage);
        if (result == 0)
            result = store_gc(store);
        int closed = store_close(store);
        result = result < 0 ? result : closed;
    }
    if (result < 0)
        sim_fail(sim, "the repair fails: %s", strerror(-result));
    return has_metadata_damage;
}

/* Checks a repaired disk, and frees it. The store must equal the model at one of the last `depth`
 * moments, unless `depth` is 0. */
static void check_repaired(struct sim *sim, struct disk *disk, size_t depth)
{
    struct mounted mounted;
    must_open(sim, &mounted, disk, &sim->env.env, LOG_WRITE);
    if (depth > 0)
        identify(sim, mounted.fs, depth, true);
    check_structure(sim, mounted.store, true);
    check_log(sim, mounted.store);
    mounted_abandon(&mounted);
    disk_free(disk);
}

static bool knows_of_loss(struct sim *sim, struct disk *disk)
{
    struct store *store;
    if (store_open(&disk->backing, &sim->env.env, LOG_READ, &store, &(struct error){0}) < 0)
        sim_fail(sim, "a damaged store cannot be read");
    const struct container *first = store_container_at(store, 0);
    bool knows = !first || store_has_lost_records(first);
    store_abandon(store);
    return knows;
}

static void check_repair(struct sim *sim, struct disk *disk, size_t depth)
{
    bool has_lost_records = knows_of_loss(sim, disk);
    struct buffer cuts = {0};
    struct watch watch = {&sim->random, &cuts, REPAIR_CUT_ODDS};
    disk->on_change = watch_change;
    disk->context = &watch;
    sim->doing = "repairing";
    if (repair(sim, disk))
        depth = 0;
    disk->on_change = NULL;
    check_repaired(sim, disk, depth);

    sim->doing = "repairing again after a crash";
    struct disk **disks = cuts.data;
    for (size_t i = 0; i < cuts.length / sizeof(struct disk *); i++) {
        if (has_lost_records && !knows_of_loss(sim, disks[i]))
            sim_fail(sim, "a repair that is cut short hides a loss");
        repair(sim, disks[i]);
        check_repaired(sim, disks[i], depth);
        sim->tally->crash_states++;
    }
    buffer_free(&cuts);
}

/* Overwrites random runs of pages. The last superblock is spared, since without it there may be no
 * store at all. */
static void make_noise(struct sim *sim, struct disk *disk)
{
    uint32_t pages = (uint32_t)disk_pages(disk) - 1;
    for (uint32_t runs = 1 + random_below(&sim->random, NOISE_RUNS_MAX); runs > 0; runs--) {
        uint32_t first = random_below(&sim->random, pages);
        uint32_t count = 1 + random_below(&sim->random, 2U << random_below(&sim->random, 6));
        disk_damage(disk, first, min_u32(count, pages - first));
    }
}

void damage_check(struct sim *sim)
{
    bool closes = sim->mounted.fs &&
                  (sim->plan.condition == FLASH_ENDS_IN_NOISE || random_one_in(&sim->random, 2));
    sim->doing = closes ? "closing a damaged store" : "crashing with a damaged store";
    if (closes) {
        fs_close(sim->mounted.fs);
        closes = store_close(sim->mounted.store) == 0;
        sim->mounted = (struct mounted){0};
    }
    struct disk *disk = disk_after_power_cut(sim->disk, random_next(&sim->random));
    if (sim->plan.condition == FLASH_ENDS_IN_NOISE)
        make_noise(sim, disk);
    struct mounted mounted;
    size_t depth = closes ? 1 : SIZE_MAX;
    int result = mounted_open(&mounted, disk, &sim->env.env, LOG_WRITE);
    if (result == 0) {
        identify(sim, mounted.fs, depth, true);
        ballast_check(sim, mounted.store, true);
    } else if (result != -EBADMSG) {
        sim_fail(sim, "a damaged store gives a wrong error: %s", strerror(-result));
    }
    sim->tally->losses += result < 0;
    mounted_abandon(&mounted);
    check_repair(sim, disk, result == 0 ? depth : 0);
}
