/* Recovers crash states, and checks them against the model. */
#include "fs/check.h"
#include "tests/sim/sim.h"
#include "tests/support/memory.h"

#include <errno.h>
#include <string.h>

enum {
    RECOVERY_DEPTH_MAX = 3,
    RECOVERY_CUT_ODDS = 40,
    WIPING_RECOVERY_CUT_ODDS = 300, /* such a recovery changes the disk far more often */
    KILL_ODDS = 8,
    READ_ONLY_ODDS = 8,
    BALLAST_ODDS = 8,
};

void watch_change(void *context, struct disk *disk)
{
    const struct watch *watch = context;
    if (!random_one_in(watch->random, watch->odds))
        return;
    uint64_t seed = random_next(watch->random);
    *(struct disk **)must_extend(watch->cuts, sizeof(struct disk *)) =
        random_one_in(watch->random, KILL_ODDS) ? disk_after_kill(disk, seed)
                                                : disk_after_power_cut(disk, seed);
}

static void on_change_in_run(void *context, struct disk *disk)
{
    struct sim *sim = context;
    watch_change(&(struct watch){&sim->random, &sim->cuts, sim->plan.cut_odds}, disk);
}

void crash_watch(struct sim *sim)
{
    sim->disk->on_change = on_change_in_run;
    sim->disk->context = sim;
}

const struct moment *identify(const struct sim *sim, struct fs *fs, size_t depth,
                              bool may_be_damaged)
{
    struct moment *const *moments = sim->history.data;
    size_t count = sim->history.length / sizeof(struct moment *);
    struct portrait seen = portrait_of_fs(fs);
    if (seen.errors > 0 && !(may_be_damaged && seen.first_error == -EBADMSG))
        sim_fail(sim, "a read failed: %s", strerror(-seen.first_error));
    sim->tally->damage_found += seen.errors > 0;
    for (size_t i = count; i-- > 0 && count - i <= depth;) {
        if (portrait_matches(&seen, &moments[i]->portrait)) {
            portrait_free(&seen);
            return moments[i];
        }
    }
    portrait_print_difference(stderr, &seen, &moments[count - 1]->portrait);
    sim_fail(sim, "the store is not as the model was at any moment that it may be");
}

struct verdict {
    const struct sim *sim;
    bool allows_lost_data;
};

static void check_problem(void *context, const struct fs_problem *problem)
{
    const struct verdict *verdict = context;
    bool can_be_repaired = problem->view->kind == VIEW_LIVE;
    if (!verdict->allows_lost_data || (can_be_repaired && !strstr(problem->what, "KiB of data")))
        sim_fail(verdict->sim, "fsck finds a fault in view %ju at %s: %s",
                 (uintmax_t)problem->view->id.number, problem->path, problem->what);
}

void check_structure(const struct sim *sim, struct store *store, bool allows_lost_data)
{
    const char *broken = store_check(store);
    if (broken)
        sim_fail(sim, "an invariant is broken: %s", broken);
    struct verdict verdict = {sim, allows_lost_data};
    int result = fs_check(store, store_container_at(store, 0), false, check_problem, &verdict);
    if (result < 0)
        sim_fail(sim, "fsck cannot run: %s", strerror(-result));
}

static void record_bit_errors(void *context, const struct block_health *block)
{
    *(bool *)context |= block->rate > 0 || block->grade == GRADE_SUSPECT;
}

/* A page that a power cut has torn must count neither as damage nor toward an error rate. */
static void check_no_bit_errors(const struct sim *sim, struct store *store, uint64_t corrected)
{
    bool has_errors = false;
    /* A page that the host has lost, or has failed to read, rightly makes its block suspect. */
    if ((sim->plan.condition != FLASH_SOUND && sim->plan.condition != FLASH_MIRRORED) ||
        sim_is_damaged(sim) || sim->plan.fault == FAULT_READ)
        return;
    (void)store_health(store, record_bit_errors, &has_errors);
    if (corrected > 0 || has_errors)
        sim_fail(sim, "sound flash is said to have wrong bits");
}

void check_log(const struct sim *sim, struct store *store)
{
    struct log_findings findings;
    if (store_verify_log(store, &findings) < 0 || findings.pages.lost > 0 ||
        findings.bad_checkpoints > 0 || store_status(store, false).log.losses > 0)
        sim_fail(sim, "the log has damage that it should not");
    if (findings.pages.rebuilt > 0 && !sim->has_injected_faults &&
        sim->plan.condition != FLASH_WEARS)
        sim_fail(sim, "parity or a label is not what it should be");
    check_no_bit_errors(sim, store, findings.pages.corrected);
}

void must_open(const struct sim *sim, struct mounted *mounted, struct disk *disk,
               const struct env *env, enum log_mode mode)
{
    int result = mounted_open(mounted, disk, env, mode);
    if (result < 0)
        sim_fail(sim, "the store does not open after a crash: %s", strerror(-result));
}

static void check_cuts(struct sim *sim, struct buffer *cuts, uint32_t depth);

/* Recovers the disk, and returns the moment that it shows. Power cuts during the recovery give
 * further crash states, which are checked too. */
static const struct moment *recover(struct sim *sim, struct disk *disk, const struct env *env,
                                    struct mounted *mounted, uint32_t depth)
{
    const struct moment *read_only = NULL;
    needles_check_after_crash(sim, disk, env);
    if (random_one_in(&sim->random, READ_ONLY_ODDS)) {
        must_open(sim, mounted, disk, env, LOG_READ);
        read_only = identify(sim, mounted->fs, SIZE_MAX, false);
        check_log(sim, mounted->store);
        mounted_abandon(mounted);
        if (disk->changes > 0)
            sim_fail(sim, "a read-only open has changed the image");
    }
    struct buffer cuts = {0};
    uint32_t odds = sim->plan.purges ? WIPING_RECOVERY_CUT_ODDS : RECOVERY_CUT_ODDS;
    struct watch watch = {&sim->random, &cuts, depth < RECOVERY_DEPTH_MAX ? odds : 0};
    disk->on_change = watch_change;
    disk->context = &watch;
    must_open(sim, mounted, disk, env, LOG_WRITE);
    disk->on_change = NULL;

    const struct moment *moment = identify(sim, mounted->fs, SIZE_MAX, false);
    if (read_only && read_only != moment)
        sim_fail(sim, "a read-only open and a recovery disagree");
    check_structure(sim, mounted->store, false);
    if (mounted != &sim->mounted || sim->unpurged.length == 0)
        points_check(sim, mounted->fs);
    check_log(sim, mounted->store);
    if (random_one_in(&sim->random, BALLAST_ODDS))
        ballast_check(sim, mounted->store, false);
    sim->tally->crash_states++;
    sim->tally->cuts_in_recovery += depth > 0;
    check_cuts(sim, &cuts, depth + 1);
    return moment;
}

static void check_cuts(struct sim *sim, struct buffer *cuts, uint32_t depth)
{
    struct disk **disks = cuts->data;
    for (size_t i = 0; i < cuts->length / sizeof(struct disk *); i++) {
        struct fake_env env;
        struct mounted mounted;
        fake_env_init(&env, random_next(&sim->random));
        env.env.passphrase = sim->env.env.passphrase;
        recover(sim, disks[i], &env.env, &mounted, depth);
        mounted_abandon(&mounted);
        disk_free(disks[i]);
    }
    buffer_free(cuts);
}

void crash_check_cuts(struct sim *sim)
{
    check_cuts(sim, &sim->cuts, 0);
}

/* The check's own reads must not use up a fault that is meant for an operation. */
void crash_check_present(struct sim *sim)
{
    enum disk_fault fault = sim->disk->fault;
    bool is_damaged = sim_is_damaged(sim);
    sim->disk->fault = FAULT_NONE;
    identify(sim, sim->mounted.fs, 1, is_damaged);
    if (!is_damaged) {
        check_structure(sim, sim->mounted.store, false);
        points_check(sim, sim->mounted.fs);
        needles_check(sim, sim->disk, sim->mounted.store);
    }
    sim->disk->fault = fault;
}

void crash_resume(struct sim *sim, struct disk *disk)
{
    crash_check_cuts(sim);
    pair_detach(sim, false);
    mounted_abandon(&sim->mounted);
    const struct moment *moment = recover(sim, disk, &sim->env.env, &sim->mounted, 0);
    points_settle_purge(sim);
    set_free(&sim->condemned); /* the crash may have brought some back to life */
    history_restart(sim, &moment->model);
    points_record(sim);
    pair_attach(sim);
    disk->is_choppy = sim->disk->is_choppy;
    if (!sim->disk->has_struck) {
        disk->fault = sim->disk->fault;
        disk->calls_before_fault = sim->disk->calls_before_fault;
    }
    disk_free(sim->disk);
    sim->disk = disk;
    crash_watch(sim);
    sim->tally->crashes++;
}
