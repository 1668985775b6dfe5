/* Random operations on snapshots and transactions. */
#include "tests/sim/trial.h"

#include <errno.h>

bool find_slot(const struct trial *trial, enum model_kind kind, uint32_t slot, struct view_id *id)
{
    struct view_info info = {0};
    int result = kind == MODEL_SHELVED
                     ? fs_find_shelved(trial->fs, view_name(slot), &info)
                     : fs_find_view(trial->fs, view_kind_of(kind), view_name(slot), &info);
    *id = info.id;
    return result == 0;
}

struct view_id id_of(const struct trial *trial, uint32_t slot)
{
    struct view_id id;
    if (!find_slot(trial, trial->model.views[slot].kind, slot, &id))
        sim_fail(trial->sim, "a view is missing");
    return id;
}

uint32_t pick_slot(struct trial *trial, enum model_kind kind)
{
    uint32_t first = below(trial, MODEL_VIEWS);
    for (uint32_t i = 0; i < MODEL_VIEWS; i++)
        if (trial->model.views[(first + i) % MODEL_VIEWS].kind == kind)
            return (first + i) % MODEL_VIEWS;
    return MODEL_VIEWS;
}

/* Picks a snapshot or the undo point, and returns its tree. Returns NULL if there is none. */
static const struct model_tree *pick_past(struct trial *trial, struct view_id *id)
{
    uint32_t slot = pick_slot(trial, MODEL_SNAPSHOT);
    struct view_id undo;
    bool undoes = below(trial, 3) == 0 && find_undo(trial->fs, &undo);
    if (!undoes && slot == MODEL_VIEWS)
        return NULL;
    *id = undoes ? undo : id_of(trial, slot);
    return undoes ? &trial->model.undo : &trial->model.views[slot].tree;
}

/* What a restore point holds counts as free, but a transaction that begins there must keep it. */
static uint64_t history_held_by(const struct trial *trial, struct view_id id)
{
    struct store *store = trial->sim->mounted.store;
    store_lock_read(store);
    uint64_t bytes =
        store_history_seen_by(store_view(store_find_container(store, STORE_FIRST_CONTAINER), id));
    store_unlock_read(store);
    return bytes;
}

bool try_create_view(struct trial *trial)
{
    uint32_t slot = pick_slot(trial, MODEL_UNUSED);
    if (slot == MODEL_VIEWS)
        return false;
    bool begins = below(trial, 3) > 0;
    struct view_request request = {
        .name = view_name(slot), .note = "a note", .is_transaction = begins, .from = LIVE_VIEW};
    const struct model_tree *origin =
        begins && below(trial, 3) == 0 ? pick_past(trial, &request.from) : NULL;
    const struct model_tree *tree = origin ? origin : &trial->model.live;
    trial->result = fs_create_view(trial->fs, &request, &(struct view_id){0});
    trial->bytes = origin && trial->result == -ENOSPC ? history_held_by(trial, request.from) : 0;
    trial->model.views[slot] = (struct model_view){begins ? MODEL_TRANSACTION : MODEL_SNAPSHOT,
                                                   *tree, *tree, origin != NULL};
    trial->sim->tally->begun_in_past += origin && trial->result == 0;
    return true;
}

bool try_drop(struct trial *trial)
{
    uint32_t slot = pick_slot(trial, MODEL_SNAPSHOT + below(trial, 3));
    if (slot == MODEL_VIEWS)
        return false;
    trial->needs_no_room = true;
    trial->result = fs_drop(trial->fs, id_of(trial, slot));
    trial->model.views[slot].kind = MODEL_UNUSED;
    return true;
}

bool try_shelve_or_reopen(struct trial *trial)
{
    bool reopens = below(trial, 3) > 0;
    uint32_t slot = pick_slot(trial, reopens ? MODEL_SHELVED : MODEL_TRANSACTION);
    if (slot == MODEL_VIEWS)
        return false;
    trial->needs_no_room = true;
    trial->result = (reopens ? fs_reopen : fs_shelve)(trial->fs, id_of(trial, slot));
    trial->model.views[slot].kind = reopens ? MODEL_TRANSACTION : MODEL_SHELVED;
    return true;
}

bool find_undo(struct fs *fs, struct view_id *id)
{
    struct view_info info = {0};
    bool found = fs_find_undo(fs, CAUSE_ROLLBACK, &info) == 0;
    *id = info.id;
    return found;
}

bool try_rollback(struct trial *trial)
{
    struct model *model = &trial->model;
    struct view_id target;
    const struct model_tree *past = pick_past(trial, &target);
    if (!past)
        return false;
    struct fs_changes changes = {0};
    trial->needs_no_room = true;
    trial->result = fs_rollback(trial->fs, target, false, &changes);
    struct model_tree left = model->live;
    model->live = *past;
    model->undo = left;
    model->has_undo = true;
    check_listed(trial, &changes, &left, &model->live);
    fs_changes_free(&changes);
    return true;
}
