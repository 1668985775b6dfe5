/* The history of a run: the states of the model, called moments, that a crash may lead back to. */
#include "tests/sim/sim.h"
#include "tests/support/memory.h"

#include <stdlib.h>

static size_t count_of(const struct sim *sim)
{
    return sim->history.length / sizeof(struct moment *);
}

const struct model *history_now(const struct sim *sim)
{
    return &((struct moment *const *)sim->history.data)[count_of(sim) - 1]->model;
}

uint64_t history_mark(const struct sim *sim)
{
    return sim->moments_before + count_of(sim) - 1;
}

void history_add(struct sim *sim, const struct model *model)
{
    struct moment *moment = must_allocate(sizeof *moment);
    moment->model = *model;
    moment->portrait = portrait_of_model(model);
    *(struct moment **)must_extend(&sim->history, sizeof(struct moment *)) = moment;
    pair_record_moment(sim, moment);
}

static void forget_before(struct sim *sim, uint64_t mark)
{
    for (; sim->moments_before < mark; sim->moments_before++) {
        struct moment *first = *(struct moment **)sim->history.data;
        portrait_free(&first->portrait);
        free(first);
        buffer_remove(&sim->history, 0, sizeof(struct moment *));
    }
}

/* Only a later page shows that a page was durable. If a lying disk drops or overwrites what the
 * last sync wrote, and a crash follows, that therefore looks like a write that the crash tore. */
void history_make_durable(struct sim *sim, uint64_t mark)
{
    if (sim_is_damaged(sim) || mark == sim->last_mark)
        return;
    forget_before(sim, sim->plan.fault == FAULT_MISDIRECTED_WRITE ? sim->last_mark : mark);
    sim->last_mark = mark;
    if (sim->moments_before >= sim->purge_mark)
        buffer_free(&sim->unpurged);
}

void history_restart(struct sim *sim, const struct model *model)
{
    history_add(sim, model);
    forget_before(sim, history_mark(sim));
}

void history_free(struct sim *sim)
{
    forget_before(sim, sim->moments_before + count_of(sim));
    buffer_free(&sim->history);
}
