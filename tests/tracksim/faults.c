/* The steps of a command, and the faults that strike at them. */
#include "base/arith.h"
#include "tests/tracksim/sim.h"

#include <errno.h>
#include <string.h>

enum {
    STEPS_MAX = 50000,
    LATER_FAULT_ODDS = 50,
    /* One in so many of the forks that crash tries every fault at every step of the recovery. */
    EXPLORED_RECOVERY_ODDS = 300,
    SAMPLED_ODDS = 100,
    SAMPLED_CHANGE_ODDS = 12,
    /* Races matter most just before a change, so those steps get more editors. */
    EXTRA_EDITORS = 5,
};

/* Finds the path of a name or an inode. Returns false if it is not in the tracked directory. */
static bool find_path(const struct tree *tree, struct link at, char *path)
{
    char parent[PATH_BYTES];
    *path = '\0';
    if (at.name && find_path(tree, (struct link){.directory = at.directory}, parent)) {
        join_path(path, parent, at.name);
        return true;
    }
    for (uint32_t i = 0; !at.name && i < tree->link_count; i++)
        if (tree->links[i].node == at.directory && find_path(tree, tree->links[i], path))
            return true;
    return !at.name && at.directory == TOP_NODE;
}

/* Finds a path that the change concerns, if one comes up in a few tries. */
static bool find_changed_path(struct sim *sim, char *path)
{
    const struct picture *pictures[] = {&sim->command.live_before, &sim->shared->expected};
    for (size_t i = 0; sim->command.change && i < 8; i++) {
        const struct picture *picture = pictures[i % 2];
        const struct entry *entry = &picture->entries[random_below(&sim->random, picture->count)];
        const struct entry *other = picture_find(pictures[1 - i % 2], entry->path);
        join_path(path, "", entry->path);
        if (!other || other->identity != entry->identity || other->mode != entry->mode ||
            other->content_hash != entry->content_hash || other->xattr_hash != entry->xattr_hash)
            return true;
    }
    return false;
}

/* Has an editor act, most often where the tracker is at work. */
static void edit(struct sim *sim, const struct call *call)
{
    char path[PATH_BYTES];
    uint32_t first = random_below(&sim->random, 2);
    do {
        bool is_focused = !random_one_in(&sim->random, 3) &&
                          (find_path(&sim->machine.tree, call->at[first], path) ||
                           find_path(&sim->machine.tree, call->at[1 - first], path));
        is_focused = is_focused || find_changed_path(sim, path);
        char *slash = is_focused ? strrchr(path, '/') : NULL;
        if (slash && random_one_in(&sim->random, 6))
            *slash = '\0';
        editor_act(sim, is_focused ? path : NULL);
    } while (random_one_in(&sim->random, 4));
    sim->command.is_disturbed = true;
}

/* The process runs on to the end of its call, but nothing that it does has any effect. */
static void crash(struct sim *sim, bool cuts_power)
{
    static struct tree before;
    uint64_t seed = random_next(&sim->random);
    sim_trace(sim, "%s", cuts_power ? "THE POWER IS CUT" : "THE PROCESS IS KILLED");
    sim->disk_left = (cuts_power ? disk_after_power_cut : disk_after_kill)(sim->disk, seed);
    if (cuts_power) {
        before = sim->machine.tree;
        sim->command.is_disturbed |= sim->watch.syncs_at_edit == sim->machine.syncs;
        sim->command.has_lost_power = true;
        sim->machine.random.state = seed;
        machine_cut_power(&sim->machine);
        oracle_after_power_cut(sim, &before);
    }
    if (sim->depth == 1 && !sim->is_recovering)
        sim->explores = random_one_in(&sim->random, EXPLORED_RECOVERY_ODDS);
    if (random_one_in(&sim->random, 3))
        edit(sim, &(struct call){0});
}

/* Returns the error for a call to the host, or has the store's disk fail soon. */
static int fail(struct sim *sim, const struct call *call)
{
    static const int errors[] = {EIO, ENOSPC, EACCES};
    static const enum disk_fault faults[] = {FAULT_WRITE, FAULT_SYNC, FAULT_FULL_UNRESERVED};
    uint32_t kind = random_below(&sim->random, COUNT_OF(errors));
    sim->command.has_failures = true;
    if (call->effect <= EFFECT_NONE) {
        sim_trace(sim, "THE STORE'S DISK GETS FAULT %d", faults[kind]);
        sim->disk->fault = faults[kind];
        sim->disk->calls_before_fault = 0;
        return 0;
    }
    sim->command.was_refused |= errors[kind] == EACCES;
    sim->machine.is_full |= errors[kind] == ENOSPC && random_one_in(&sim->random, 2);
    sim_trace(sim, "THE CALL FAILS: %s%s", strerror(errors[kind]),
              sim->machine.is_full ? ", and the host is full" : "");
    return -errors[kind];
}

/* Returns the fault for this step, or STRIKES for none. It may return in a new process. */
static enum fault choose_fault(struct sim *sim, const struct call *call)
{
    uint32_t forks = STRIKES + (call->effect >= EFFECT_SYNCS ? EXTRA_EDITORS : 0);
    for (uint32_t i = 0; sim->explores && i < forks; i++) {
        uint64_t seed = random_next(&sim->random);
        uint32_t odds = call->effect >= EFFECT_SYNCS || call->effect == EFFECT_PAUSE
                            ? SAMPLED_CHANGE_ODDS
                            : SAMPLED_ODDS;
        if ((sim->shared->samples && seed % odds != 0) || !sim_fork(sim->seed))
            continue;
        sim->random.state = seed;
        sim->depth++;
        sim->explores = false;
        sim->fault_odds = random_one_in(&sim->random, 3) ? LATER_FAULT_ODDS : 0;
        return min_u32(i, STRIKE_EDIT);
    }
    return random_one_in(&sim->random, sim->fault_odds) ? random_below(&sim->random, STRIKES)
                                                        : STRIKES;
}

static int take_step(struct sim *sim, const struct call *call)
{
    if (sim->disk_left)
        return -EIO;
    if (++sim->command.steps > STEPS_MAX)
        sim_fail(sim, "the command never ends");
    if (random_one_in(&sim->random, sim->tick_odds))
        sim->machine.now_ns += TICK_NS;
    enum fault fault = sim->is_armed ? choose_fault(sim, call) : STRIKES;
    int result = 0;
    if (fault < STRIKES) {
        sim->shared->struck[fault]++;
        sim->shared->in_recovery += sim->is_recovering;
    }
    if (fault == STRIKE_EDIT)
        edit(sim, call);
    else if (fault == STRIKE_FAILURE)
        result = fail(sim, call);
    else if (fault < STRIKES)
        crash(sim, fault == STRIKE_POWER_CUT);
    if (sim->disk_left)
        return -EIO;
    sim_trace(sim, "  %s %u %s  %u %s", call->what, call->at[0].directory,
              call->at[0].name ? call->at[0].name : "", call->at[1].directory,
              call->at[1].name ? call->at[1].name : "");
    return result;
}

static int before_call(void *context, const struct call *call)
{
    int result = take_step(context, call);
    if (result == 0)
        oracle_before_call(context, call);
    return result;
}

static void after_call(void *context, const struct call *call)
{
    oracle_after_call(context, call);
}

static void after_disk_change(void *context, struct disk *disk)
{
    struct sim *sim = context;
    if (sim->is_armed)
        faults_pause(sim, disk->unsynced.length > 0 ? "store write" : "store sync");
}

void faults_pause(struct sim *sim, const char *what)
{
    (void)take_step(sim, &(struct call){.what = what});
}

void faults_attach(struct sim *sim)
{
    sim->machine.before_call = before_call;
    sim->machine.after_call = after_call;
    sim->machine.context = sim;
    sim->disk->on_change = after_disk_change;
    sim->disk->context = sim;
}
