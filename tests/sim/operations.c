/* Chooses a random operation, and checks its outcome against the model. */
#include "tests/sim/trial.h"
#include "tests/support/memory.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum {
    /* An allowance for the records around an operation's data, and for those that would delete it
     * again. */
    OVERHEAD_MAX = 16384
};

static const struct {
    const char *name;
    uint32_t weights[2]; /* usually, and if the plan favours names */
    trial_function *run;
} operations[] = {
    {"create", {14, 18}, try_create},
    {"link", {5, 8}, try_link},
    {"remove", {8, 13}, try_remove},
    {"rename", {8, 17}, try_rename},
    {"write", {22, 8}, try_write},
    {"allocate", {2, 1}, try_allocate},
    {"setattr", {7, 4}, try_setattr},
    {"xattr", {5, 4}, try_xattr},
    {"create view", {7, 7}, try_create_view},
    {"drop", {5, 3}, try_drop},
    {"commit", {5, 4}, try_commit},
    {"update", {4, 5}, try_update},
    {"orphan", {2, 3}, try_orphan},
    {"rollback", {2, 3}, try_rollback},
    {"shelve", {4, 2}, try_shelve_or_reopen},
};

static bool try_any(struct trial *trial)
{
    uint32_t slot = pick_slot(trial, MODEL_TRANSACTION);
    struct model_view *transaction = slot < MODEL_VIEWS ? &trial->model.views[slot] : NULL;
    bool is_live = !transaction || below(trial, 2);
    trial->tree = is_live ? &trial->model.live : &transaction->tree;
    trial->view = is_live ? LIVE_VIEW : id_of(trial, slot);
    trial->rival = !transaction ? NULL : is_live ? &transaction->tree : &trial->model.live;
    trial->base = transaction ? &transaction->base : NULL;
    size_t chosen = 0;
    size_t mix = trial->sim->plan.favours_names;
    for (uint32_t roll = below(trial, 100); roll >= operations[chosen].weights[mix]; chosen++)
        roll -= operations[chosen].weights[mix];
    trial->sim->doing = operations[chosen].name;
    return operations[chosen].run(trial);
}

/* Removes views from the model. `views` has a bit for each slot, and the next bit is for the undo
 * point. */
static void take_away(struct model *model, uint32_t views)
{
    for (uint32_t slot = 0; slot < MODEL_VIEWS; slot++)
        if (views & 1U << slot)
            model->views[slot].kind = MODEL_UNUSED;
    model->has_undo &= !(views & 1U << MODEL_VIEWS);
}

/* A store that runs out of space first gives up the undo point and shelved work, each in a step of
 * its own. The model does not know in which order, so it allows any. */
static void notice_yield(struct trial *trial)
{
    struct sim *sim = trial->sim;
    struct view_id id;
    struct model before = *history_now(sim);
    uint32_t gone = before.has_undo && !find_undo(trial->fs, &id) ? 1U << MODEL_VIEWS : 0;
    for (uint32_t slot = 0; slot < MODEL_VIEWS; slot++)
        if (before.views[slot].kind == MODEL_SHELVED &&
            trial->model.views[slot].kind == MODEL_SHELVED &&
            !find_slot(trial, MODEL_SHELVED, slot, &id))
            gone |= 1U << slot;
    if (gone == 0)
        return;
    if (!strstr(sim->env.last_message, "no longer be undone") &&
        !strstr(sim->env.last_message, "has yielded its space") && !sim->disk->has_struck)
        sim_fail(sim, "a view has gone without a word");
    sim->env.last_message[0] = '\0';
    take_away(&trial->model, gone);
    for (uint32_t part = 1; part <= gone; part++) {
        struct model without = before;
        take_away(&without, part);
        if ((part & ~gone) == 0)
            history_add(sim, &without);
    }
}

static void check_outcome(const struct trial *trial)
{
    struct sim *sim = trial->sim;
    /* Once the store has its spares, a host that honours reservations always leaves room to
     * delete. */
    bool has_spares = sim->plan.fault == FAULT_FULL && sim->has_spares;
    if (trial->result == trial->expected ||
        (sim_excuses(sim, trial->result) &&
         !(has_spares && trial->needs_no_room && trial->result == -ENOSPC)))
        return;
    if (trial->result != -ENOSPC || trial->expected != 0 || trial->needs_no_room)
        sim_fail(sim, "it gives \"%s\" and not \"%s\"", strerror(-trial->result),
                 strerror(-trial->expected));
    struct store_status status = fs_status(trial->fs, false).store;
    if (status.used_bytes + trial->bytes + OVERHEAD_MAX < status.capacity_bytes)
        sim_fail(sim, "it finds no space, though there is some");
    sim->tally->refusals++;
}

/* Frees most deleted files at once. The rest stay until a later turn, as open files do. */
static void reap(struct trial *trial)
{
    struct buffer inos = {0};
    if (trial->orphan == 0 || below(trial, 4) == 0)
        return;
    allocation_fault.armed = true;
    int result = fs_list_orphans(trial->fs, trial->view, &inos);
    for (size_t i = 0; i < inos.length / sizeof(uint64_t) && result == 0; i++)
        result = fs_reap(trial->fs, ref_to(trial, ((const uint64_t *)inos.data)[i]));
    allocation_fault.armed = false;
    buffer_free(&inos);
    if (result < 0 && !sim_excuses(trial->sim, result) &&
        (result != -ENOSPC || trial->tree == &trial->model.live))
        sim_fail(trial->sim, "a deleted file cannot be freed: %s", strerror(-result));
    notice_yield(trial);
}

void operate(struct sim *sim)
{
    sim->env.now_ns += 1 + random_below(&sim->random, 20 * NS_PER_MS);
    struct trial *trial = must_allocate(sizeof *trial);
    trial->sim = sim;
    trial->random = &sim->random;
    trial->fs = sim->mounted.fs;
    trial->now_ns = sim->env.now_ns;
    trial->model = *history_now(sim);
    version_t before = fs_status(trial->fs, false).versions.current;
    points_record(sim);
    allocation_fault.armed = true;
    while (!try_any(trial))
        continue;
    allocation_fault.armed = false;
    check_outcome(trial);
    notice_yield(trial);
    if (trial->result == 0 && !trial->changes_nothing) {
        history_add(sim, &trial->model);
        points_record_outcome(sim, before);
        reap(trial);
    }
    free(trial);
}
