/* One run of the simulator. It makes a store of a random shape, and takes random steps. After each
 * step it checks the crash states that the step produced. */
#include "base/arith.h"
#include "tests/sim/sim.h"
#include "tests/support/memory.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

enum {
    ROWS_MAX = 40,
    GROWTH_ODDS = 12,
    PURGE_ODDS = 12,
    /* What a remount may add: its marks, and tombstones of objects that were written again
     * since. */
    REMOUNT_BYTES_MAX = 4096,
    /* Changes are promised to be durable within 5 s, and this leaves 2 s of that to the host. */
    DURABLE_WITHIN_S = 3,
    BACKGROUND_STEPS_MAX = 100000,
};

void sim_fail(const struct sim *sim, const char *format, ...)
{
    fprintf(stderr, "seed %" PRIu64 ", step %" PRIu32 " (%s): ", sim->plan.seed, sim->step,
            sim->doing);
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    _Exit(EXIT_FAILURE);
}

bool sim_is_damaged(const struct sim *sim)
{
    return sim->disk->has_struck && sim->plan.fault >= FAULT_LOST_WRITE;
}

bool sim_excuses(const struct sim *sim, int error)
{
    if (error == -ENOMEM)
        return allocation_fault.has_struck;
    if (wear_is_out(sim))
        return error == -EROFS || error == -EIO;
    if (!sim->disk->has_struck)
        return false;
    if (sim_is_damaged(sim))
        return error == -EBADMSG;
    bool is_full = sim->plan.fault == FAULT_FULL || sim->plan.fault == FAULT_FULL_UNRESERVED;
    return error == -EROFS || error == (is_full ? -ENOSPC : -EIO);
}

int mounted_open(struct mounted *mounted, struct disk *disk, const struct env *env,
                 enum log_mode mode)
{
    *mounted = (struct mounted){0};
    int result = store_open(&disk->backing, env, mode, &mounted->store, &(struct error){0});
    if (result == 0) {
        mounted->loaded_bytes = store_status(mounted->store, false).log.held_bytes;
        result = fs_open(mounted->store, STORE_FIRST_CONTAINER, (struct fs_owner){0}, &mounted->fs);
    }
    if (result < 0)
        mounted_abandon(mounted);
    return result;
}

void mounted_abandon(struct mounted *mounted)
{
    if (mounted->fs)
        fs_close(mounted->fs);
    if (mounted->store)
        store_abandon(mounted->store);
    *mounted = (struct mounted){0};
}

/* The library releases its lock while it waits for the host. The simulator wraps that wait, to make
 * other calls meanwhile. */
static struct sim *syncing;
int real_sync_wait(struct log *log) __asm__("__real_log_sync_wait");
int busy_sync_wait(struct log *log) __asm__("__wrap_log_sync_wait");

static void grow(struct sim *sim)
{
    sim->doing = "grow";
    int result = growth_step(sim);
    if (result != -EAGAIN && !sim_excuses(sim, result))
        sim_fail(sim, "it fails: %s", strerror(-result));
}

static void operate_meanwhile(struct sim *sim)
{
    const char *doing = sim->doing;
    allocation_fault.armed = false;
    while (random_one_in(&sim->random, 4))
        operate(sim);
    if (sim->plan.grows && random_one_in(&sim->random, 4 * GROWTH_ODDS))
        grow(sim);
    allocation_fault.armed = true;
    sim->doing = doing;
}

int busy_sync_wait(struct log *log)
{
    struct sim *sim = syncing;
    if (sim)
        operate_meanwhile(sim);
    int result = real_sync_wait(log);
    if (sim)
        operate_meanwhile(sim);
    return result;
}

static int idle(struct sim *sim)
{
    int64_t until_ns = sim->env.now_ns + DURABLE_WITHIN_S * NS_PER_S;
    for (int steps = 0; steps < BACKGROUND_STEPS_MAX; steps++) {
        int64_t wait_ns = store_maintain(sim->mounted.store);
        if (wait_ns < 0 || sim->env.now_ns + wait_ns > until_ns)
            return fs_status(sim->mounted.fs, false).read_only ? -EROFS : 0;
        sim->env.now_ns += wait_ns;
    }
    sim_fail(sim, "the background work never ends");
}

static int keep_history(struct sim *sim)
{
    int result = sim->keeps_history ? fs_keep_history(sim->mounted.fs) : 0;
    sim->env.now_ns += random_below(&sim->random, 12) * NS_PER_S;
    return result < 0 ? result : -EAGAIN;
}

static int sync_all(struct sim *sim)
{
    return fs_sync(sim->mounted.fs);
}

static int collect(struct sim *sim)
{
    return store_gc(sim->mounted.store);
}

static int work_a_little(struct sim *sim)
{
    while (store_maintain(sim->mounted.store) == 0 && !random_one_in(&sim->random, 4))
        continue;
    while (store_patrol(sim->mounted.store) == 0 && !random_one_in(&sim->random, 32))
        continue;
    return -EAGAIN;
}

/* Closes the store, perhaps enlarges it, and opens it again. */
static int remount(struct sim *sim)
{
    syncing = NULL;
    uint64_t held = fs_status(sim->mounted.fs, false).store.log.held_bytes;
    bool injects = sim->plan.condition == FLASH_GETS_FAULTS && !sim->has_injected_faults;
    fs_close(sim->mounted.fs);
    pair_detach(sim, true);
    int result = store_close(sim->mounted.store);
    sim->mounted = (struct mounted){0};
    if (result == 0 && injects)
        wear_inject_fault(sim);
    uint64_t grown = sim->disk->backing.size_bytes + shape_row_bytes(&sim->params) / 2 * 3;
    if (result == 0 && !sim->pair && grown < ROWS_MAX * shape_row_bytes(&sim->params) &&
        random_one_in(&sim->random, 4))
        result = superblock_grow(&sim->disk->backing, &sim->env.env, grown, &(struct error){0});
    if (result == 0)
        result = mounted_open(&sim->mounted, sim->disk, &sim->env.env, LOG_WRITE);
    if (result == 0 && sim->mounted.loaded_bytes > held + REMOUNT_BYTES_MAX)
        sim_fail(sim, "dead records hold space again");
    if (result == 0)
        pair_attach(sim);
    return result;
}

/* The steps other than operations. Each returns 0 if everything before it is now durable. */
static const struct {
    const char *name;
    uint32_t weight;
    int (*run)(struct sim *sim);
} chores[] = {{"sync", 10, sync_all},  {"background", 10, work_a_little},
              {"idle", 2, idle},       {"history", 3, keep_history},
              {"gc", 1, collect},      {"remount", 1, remount},
              {"scrub", 1, wear_scrub}};

static void take_step(struct sim *sim)
{
    if (sim->plan.purges && random_one_in(&sim->random, PURGE_ODDS)) {
        purge_step(sim);
        return;
    }
    if (sim->plan.grows && random_one_in(&sim->random, GROWTH_ODDS)) {
        allocation_fault.armed = true;
        grow(sim);
        allocation_fault.armed = false;
        return;
    }
    size_t chosen = 0;
    for (uint32_t roll = random_below(&sim->random, 100);
         chosen < COUNT_OF(chores) && roll >= chores[chosen].weight; chosen++)
        roll -= chores[chosen].weight;
    if (sim->plan.condition == FLASH_GETS_FAULTS && random_one_in(&sim->random, 12))
        chosen = COUNT_OF(chores) - (sim->has_injected_faults ? 1 : 2);
    if (chosen == COUNT_OF(chores)) {
        uint64_t size = sim->disk->backing.size_bytes;
        operate(sim);
        sim->tally->growths_by_itself += sim->disk->backing.size_bytes > size;
        return;
    }
    uint64_t mark = history_mark(sim);
    sim->doing = chores[chosen].name;
    syncing = sim;
    allocation_fault.armed = true;
    int result = chores[chosen].run(sim);
    allocation_fault.armed = false;
    syncing = NULL;
    if (result < 0 && result != -EAGAIN && !sim_excuses(sim, result))
        sim_fail(sim, "it fails: %s", strerror(-result));
    if (result == 0) {
        crash_check_cuts(sim);
        history_make_durable(sim, mark);
        sim->has_injected_faults &= chores[chosen].run != wear_scrub || !wear_is_healed(sim);
        if (sim->plan.cut_odds > 0)
            sim->disk->on_change(sim, sim->disk);
    }
}

/* A host that has failed must be named, and must get no further write or sync. */
static void check_failed_host(struct sim *sim)
{
    struct fs *fs = sim->mounted.fs;
    uint64_t changes = sim->disk->changes;
    crash_check_cuts(sim);
    crash_check_present(sim);
    if (!sim->disk->has_struck || sim->env.message_count == 0)
        sim_fail(sim, "the store has turned read-only without a cause or a word");
    if (fs_setattr(fs, (struct fs_ref){LIVE_VIEW, FS_ROOT}, 0, &(struct fs_attr){0}) != -EROFS)
        sim_fail(sim, "a read-only store takes a change");
    if (fs_sync(fs) == 0)
        history_make_durable(sim, history_mark(sim));
    store_maintain(sim->mounted.store);
    if (sim->disk->changes != changes)
        sim_fail(sim, "a failed host is tried again");
}

static void crash(struct sim *sim)
{
    struct disk **cuts = sim->cuts.data;
    size_t count = sim->cuts.length / sizeof(struct disk *);
    size_t chosen = random_below(&sim->random, (uint32_t)count + 1);
    struct disk *disk =
        chosen < count ? cuts[chosen] : disk_after_power_cut(sim->disk, random_next(&sim->random));
    if (chosen < count)
        buffer_remove(&sim->cuts, chosen * sizeof(struct disk *), sizeof(struct disk *));
    crash_resume(sim, disk);
}

static void start(struct sim *sim)
{
    struct superblock super;
    struct error error = {0};
    shape_choose(sim);
    shape_choose_encryption(sim);
    sim->disk = disk_new(random_next(&sim->random));
    if (superblock_plan(&sim->params, &sim->env.env, &super, &error) < 0 ||
        superblock_format(&sim->disk->backing, &super, &error) < 0 ||
        mounted_open(&sim->mounted, sim->disk, &sim->env.env, LOG_WRITE) < 0)
        sim_fail(sim, "no store can be made: %s", error.text);
    if (sim->params.image_bytes < 8 * MIB && !sim->plan.favours_names &&
        !random_one_in(&sim->random, 3))
        ballast_add(sim);
    if (fs_sync(sim->mounted.fs) < 0)
        sim_fail(sim, "the new store cannot be synced");
    pair_start(sim);
    struct model model;
    model_init(&model, sim->env.now_ns);
    history_add(sim, &model);
    points_record(sim);
    sim->keeps_history = random_one_in(&sim->random, 2);

    /* A short write that is then lost would tear a page, which is a second fault. */
    sim->disk->is_choppy = sim->plan.fault < FAULT_LOST_WRITE && random_one_in(&sim->random, 4);
    sim->disk->fault = sim->plan.fault;
    uint32_t calls_per_step = sim->plan.fault == FAULT_READ ? 2 : 1;
    sim->disk->calls_before_fault =
        random_below(&sim->random, sim->plan.steps * calls_per_step / 2);
    crash_watch(sim);
    allocation_fault =
        (struct allocation_fault){.allocations_before = (uint64_t)sim->plan.failing_allocation};
}

static bool take_steps(struct sim *sim)
{
    bool struck = false;
    for (sim->step = 0; sim->step < sim->plan.steps; sim->step++, sim->tally->steps++) {
        if (!sim->disk->has_struck)
            sim->has_spares = fs_status(sim->mounted.fs, false).store.log.opened_segments > 3;
        take_step(sim);
        bool newly_struck = !struck && (sim->disk->has_struck || allocation_fault.has_struck);
        struck |= newly_struck;
        if ((sim_is_damaged(sim) && !sim->mounted.fs) || wear_is_out(sim))
            break;
        if (!sim->mounted.fs) {
            crash_resume(sim, disk_after_kill(sim->disk, random_next(&sim->random)));
        } else if (fs_status(sim->mounted.fs, false).read_only) {
            check_failed_host(sim);
            crash_resume(sim, disk_after_kill(sim->disk, random_next(&sim->random)));
        } else if (random_one_in(&sim->random, sim->plan.crash_odds)) {
            crash(sim);
        } else if (newly_struck || random_one_in(&sim->random, 16)) {
            crash_check_present(sim);
        }
        crash_check_cuts(sim);
        pair_step(sim);
    }
    return struck;
}

bool sim_run(const struct plan *plan, struct tally *tally)
{
    struct sim sim = {.plan = *plan, .tally = tally, .random = {plan->seed}, .doing = "start"};
    fake_env_init(&sim.env, random_next(&sim.random));
    start(&sim);
    uint64_t used_when_empty = fs_status(sim.mounted.fs, false).store.used_bytes;
    bool struck = take_steps(&sim);
    pair_end(&sim);
    if (sim.mounted.fs) {
        crash_check_present(&sim);
        tally->erases += fs_status(sim.mounted.fs, false).store.log.opened_segments;
        wear_count(&sim);
    }
    if (sim_is_damaged(&sim) || plan->condition == FLASH_ENDS_IN_NOISE)
        damage_check(&sim);
    else if (wear_is_out(&sim))
        wear_check_end(&sim);
    else if (plan->failing_allocation < 0)
        leaks_check(&sim, used_when_empty);
    tally->faults += struck || plan->condition == FLASH_ENDS_IN_NOISE;
    mounted_abandon(&sim.mounted);
    disk_free(sim.disk);
    history_free(&sim);
    buffer_free(&sim.versions);
    buffer_free(&sim.unpurged);
    buffer_free(&sim.needles);
    set_free(&sim.condemned);
    blobs_free(&sim.arena);
    return struck;
}
