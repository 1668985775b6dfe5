/* Random operations on snapshots and transactions. */
#include "tests/sim/trial.h"

#include <errno.h>
#include <string.h>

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

bool try_create_view(struct trial *trial)
{
    uint32_t slot = pick_slot(trial, MODEL_UNUSED);
    if (slot == MODEL_VIEWS)
        return false;
    bool begins = below(trial, 3) > 0;
    struct view_id id;
    trial->result = fs_create_view(
        trial->fs,
        &(struct view_request){.name = view_name(slot), .note = "a note", .is_transaction = begins},
        &id);
    trial->model.views[slot] = (struct model_view){begins ? MODEL_TRANSACTION : MODEL_SNAPSHOT,
                                                   trial->model.live, trial->model.live};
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

static bool lists_name(const struct fs_changes *changes, struct model_name name)
{
    uint8_t listed[sizeof name.directory + FS_NAME_MAX + 1];
    size_t length = strlen(entry_name(name.name)) + 1;
    memcpy(listed, &name.directory, sizeof name.directory);
    memcpy(listed + sizeof name.directory, entry_name(name.name), length);
    return changes->names.length > 0 && memmem(changes->names.data, changes->names.length, listed,
                                               sizeof name.directory + length);
}

/* The daemon invalidates what `changes` lists, so it must list everything that has changed. */
static void check_and_free(struct trial *trial, struct fs_changes *changes)
{
    const struct model_tree *trees[] = {&history_now(trial->sim)->live, &trial->model.live};
    buffer_sort(&changes->inos, sizeof(uint64_t));
    for (int i = 0; i < 2 * MODEL_NAMES && trial->result == 0 && trial->expected == 0; i++) {
        struct model_name name = trees[i % 2]->names[i / 2];
        if (name.directory != 0 &&
            model_lookup(trees[!(i % 2)], name.directory, name.name) != name.ino &&
            !lists_name(changes, name))
            sim_fail(trial->sim, "a changed name is not listed");
        const struct model_file *was = &trees[0]->files[i % MODEL_FILES];
        const struct model_file *is = model_file(&trial->model.live, was->ino);
        if (was->ino != 0 && (!is || is->changed_ns != was->changed_ns) &&
            !buffer_find(&changes->inos, sizeof(uint64_t), was->ino))
            sim_fail(trial->sim, "a changed inode is not listed");
    }
    fs_changes_free(changes);
}

bool try_commit(struct trial *trial)
{
    uint32_t slot = pick_slot(trial, MODEL_TRANSACTION);
    if (slot == MODEL_VIEWS || trial->model.live.files[MODEL_FILES / 2].ino != 0)
        return false;
    struct view_id id = id_of(trial, slot);
    enum fs_prefer prefer = below(trial, 2) ? PREFER_NEITHER : PREFER_TRANSACTION + below(trial, 2);
    struct model_view *transaction = &trial->model.views[slot];
    trial->expected =
        prefer == PREFER_NEITHER
            ? model_commit(&trial->model.live, transaction, trial->now_ns)
            : model_settle(&trial->model.live, transaction, prefer == PREFER_LIVE, trial->now_ns);
    trial->bytes = prefer == PREFER_NEITHER ? 0 : UINT32_MAX; /* settling a conflict copies data */
    if (trial->expected < 0 && below(trial, 2) == 0) {
        /* Drop the transaction. Otherwise those that can never commit would take up all the
         * slots. */
        trial->model = *history_now(trial->sim);
        trial->model.views[slot].kind = MODEL_UNUSED;
        trial->expected = 0;
        trial->result = fs_drop(trial->fs, id);
        return true;
    }
    struct fs_changes changes = {0};
    trial->result = fs_commit(trial->fs, id, prefer, &changes);
    check_and_free(trial, &changes);
    trial->sim->tally->commits += trial->result == 0;
    trial->sim->tally->conflicts += trial->result == -EBUSY;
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
    uint32_t slot = pick_slot(trial, MODEL_SNAPSHOT);
    struct view_id target;
    bool undoes = below(trial, 3) == 0 && find_undo(trial->fs, &target);
    if (!undoes && slot == MODEL_VIEWS)
        return false;
    struct fs_changes changes = {0};
    trial->needs_no_room = true;
    trial->result = fs_rollback(trial->fs, undoes ? target : id_of(trial, slot), false, &changes);
    struct model_tree left = model->live;
    model->live = undoes ? model->undo : model->views[slot].tree;
    model->undo = left;
    model->has_undo = true;
    check_and_free(trial, &changes);
    return true;
}
