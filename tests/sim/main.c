/* simulate SCENARIO COUNT [FIRST_SEED]
 *
 * Runs one seed after another until COUNT crash states have been checked, or for the scenarios of
 * faults, until COUNT have struck. A failure names its seed, and 'simulate SCENARIO 1 SEED' replays
 * it.
 */
#include "base/arith.h"
#include "tests/sim/sim.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static void every_cut(uint64_t seed, struct tally *tally)
{
    sim_run(&(struct plan){seed, 120, 1, 30, FAULT_NONE, -1, FLASH_SOUND, false, false, false},
            tally);
}

static void long_run(uint64_t seed, struct tally *tally)
{
    sim_run(&(struct plan){seed, 1500, 25, seed % 2 ? 20 : 300, FAULT_NONE, -1, FLASH_SOUND, false,
                           false, false},
            tally);
}

/* Few crash states, so that the time goes into operations. */
static void merging(uint64_t seed, struct tally *tally)
{
    sim_run(&(struct plan){seed, 1500, 300, 300, FAULT_NONE, -1, FLASH_SOUND, true, false, false},
            tally);
}

static void failing_host(uint64_t seed, struct tally *tally)
{
    enum disk_fault fault = FAULT_READ + (unsigned)(seed % (FAULT_LOST_WRITE - FAULT_READ));
    sim_run(&(struct plan){seed, 200, 60, 100, fault, -1, FLASH_SOUND, false, false, false}, tally);
}

static void lying_host(uint64_t seed, struct tally *tally)
{
    enum disk_fault fault = seed % 2 ? FAULT_LOST_WRITE : FAULT_MISDIRECTED_WRITE;
    sim_run(&(struct plan){seed, 20 + (uint32_t)(seed % 150), 0, 0, fault, -1, FLASH_SOUND, false,
                           false, false},
            tally);
}

static void damage(uint64_t seed, struct tally *tally)
{
    sim_run(&(struct plan){seed, 20 + (uint32_t)(seed % 300), 0, 100, FAULT_NONE, -1,
                           FLASH_ENDS_IN_NOISE, false, false, false},
            tally);
}

static void healing(uint64_t seed, struct tally *tally)
{
    sim_run(
        &(struct plan){seed, 150, 40, 40, FAULT_NONE, -1, FLASH_GETS_FAULTS, false, false, false},
        tally);
}

static void ageing(uint64_t seed, struct tally *tally)
{
    enum flash_condition condition = seed % 2 ? FLASH_FAILS : FLASH_WEARS;
    sim_run(&(struct plan){seed, 1000, 50, 100, FAULT_NONE, -1, condition, false, false, false},
            tally);
}

static void mirror(uint64_t seed, struct tally *tally)
{
    sim_run(&(struct plan){seed, 600, 0, 60, FAULT_NONE, -1, FLASH_MIRRORED, false, false, false},
            tally);
}

/* The seeds take turns: every cut, flash that ages, and each fault of the host. */
static void growing(uint64_t seed, struct tally *tally)
{
    struct plan plan = {seed, 60, 2, 10, FAULT_NONE, -1, FLASH_SOUND, false, true, false};
    if (seed % 3 == 1)
        plan = (struct plan){
            seed,  400,  40,   50, FAULT_NONE, -1, seed % 2 ? FLASH_FAILS : FLASH_SOUND,
            false, true, false};
    if (seed % 3 == 2) {
        plan.fault = FAULT_READ + (unsigned)(seed / 3 % FAULT_MISDIRECTED_WRITE);
        plan.cut_odds = plan.crash_odds = plan.fault < FAULT_LOST_WRITE ? 20 : 0;
    }
    sim_run(&plan, tally);
}

/* The seeds take turns: many cuts, many names, flash that fails, a host that fails, and a mirror.
 */
static void purging(uint64_t seed, struct tally *tally)
{
    struct plan plan = {seed, 250, 40, 60, FAULT_NONE, -1, FLASH_SOUND, seed % 5 == 1, false, true};
    if (seed % 5 == 0)
        plan.cut_odds = 10;
    if (seed % 5 == 2)
        plan.condition = FLASH_FAILS;
    if (seed % 5 == 3)
        plan.fault = FAULT_READ + (unsigned)(seed / 5 % (FAULT_LOST_WRITE - FAULT_READ));
    if (seed % 5 == 4) {
        plan.condition = FLASH_MIRRORED;
        plan.cut_odds = 0;
    }
    sim_run(&plan, tally);
}

static void purging_without_memory(uint64_t seed, struct tally *tally)
{
    struct plan plan = {seed, 80, 0, 0, FAULT_NONE, 0, FLASH_SOUND, true, false, true};
    while (sim_run(&plan, tally))
        plan.failing_allocation++;
}

static void failing_allocations(uint64_t seed, struct tally *tally)
{
    struct plan plan = {seed, 80, 0, 0, FAULT_NONE, 0, FLASH_SOUND, false, false, false};
    while (sim_run(&plan, tally))
        plan.failing_allocation++;
}

static const struct {
    const char *name;
    void (*run)(uint64_t seed, struct tally *tally);
    bool counts_faults;
} scenarios[] = {
    {"every-cut", every_cut, false},  {"long-run", long_run, false},
    {"mkfs", sim_format, false},      {"failing-host", failing_host, true},
    {"lying-host", lying_host, true}, {"damage", damage, true},
    {"healing", healing, true},       {"ageing", ageing, false},
    {"mirror", mirror, false},        {"no-memory", failing_allocations, true},
    {"merging", merging, false},      {"growing", growing, false},
    {"purging", purging, false},      {"purging-no-memory", purging_without_memory, true},
};

int main(int argc, char **argv)
{
    size_t chosen = 0;
    while (argc > 2 && chosen < COUNT_OF(scenarios) && strcmp(scenarios[chosen].name, argv[1]) != 0)
        chosen++;
    if (argc < 3 || argc > 4 || chosen == COUNT_OF(scenarios)) {
        fputs("usage: simulate SCENARIO COUNT [FIRST_SEED]\nscenarios:", stderr);
        for (size_t i = 0; i < COUNT_OF(scenarios); i++)
            fprintf(stderr, " %s", scenarios[i].name);
        fputc('\n', stderr);
        return 2;
    }
    uint64_t count = strtoull(argv[2], NULL, 10);
    uint64_t first = argc > 3 ? strtoull(argv[3], NULL, 10) : 1;
    uint64_t seed = first;
    struct tally tally = {0};
    while ((scenarios[chosen].counts_faults ? tally.faults : tally.crash_states) < count)
        scenarios[chosen].run(seed++, &tally);
    printf("%s, seeds %" PRIu64 " to %" PRIu64 ": %" PRIu64 " crash states (%" PRIu64
           " in recovery, %" PRIu64 " resumed), %" PRIu64 " faults (damage met %" PRIu64
           " times, keys lost %" PRIu64 "), %" PRIu64 " steps, %" PRIu64 " commits, %" PRIu64
           " conflicts, %" PRIu64 " restore points, %" PRIu64 " refusals for space, %" PRIu64
           " erases, %" PRIu64 " blocks retired, %" PRIu64 " stores worn out\n",
           argv[1], first, seed - 1, tally.crash_states, tally.cuts_in_recovery, tally.crashes,
           tally.faults, tally.damage_found, tally.losses, tally.steps, tally.commits,
           tally.conflicts, tally.points, tally.refusals, tally.erases, tally.retired,
           tally.worn_out);
    if (tally.updates > 0)
        printf("%" PRIu64 " updates, %" PRIu64 " begun in the past, %" PRIu64
               " directories united, %" PRIu64 " files relinked by both, %" PRIu64
               " names settled, %" PRIu64 " directories settled, %" PRIu64 " open files kept\n",
               tally.updates, tally.begun_in_past, tally.united_directories, tally.merged_links,
               tally.settled_names, tally.settled_directories, tally.kept_open);
    if (tally.growths + tally.growths_by_itself > 0)
        printf("%" PRIu64 " growths on request, %" PRIu64 " growths by itself\n", tally.growths,
               tally.growths_by_itself);
    if (tally.purges > 0)
        printf("%" PRIu64 " purges, %" PRIu64 " refused, %" PRIu64 " needles wiped, %" PRIu64
               " images searched, %" PRIu64 " mirrors searched\n",
               tally.purges, tally.purges_refused, tally.needles_wiped, tally.wipes_checked,
               tally.mirror_wipes_checked);
    if (tally.catch_ups > 0)
        printf("%" PRIu64 " of those states were the mirror's; %" PRIu64 " catch-ups, %" PRIu64
               " takeovers, %" PRIu64 " refills (%" PRIu64
               " from a mirror that was behind, %" PRIu64 " more declined)\n",
               tally.mirror_states, tally.catch_ups, tally.takeovers, tally.refills,
               tally.refills_with_tail, tally.refills_declined);
    return 0;
}
