/* Random commits and updates.
 *
 * The model predicts all of a merge's result but two things: which of the allowed ctimes a file
 * gets, and the number of a new inode. Those are read from the library, checked, and adopted. */
#include "tests/sim/model_merge.h"
#include "tests/sim/trial.h"
#include "tests/support/memory.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

struct attempt {
    struct trial *trial;
    struct model_view *transaction;
    struct fs_merge request;
    struct model_merge model;
    struct model_tree *before; /* of the view that gets the result */
    struct view_id target;
    struct buffer open_inos;
    struct fs_changes changes;
};

static bool lists_name(const struct fs_changes *changes, struct model_name name)
{
    uint64_t directory;
    const char *listed;
    for (size_t at = 0; fs_changes_next_name(&changes->names, &at, &directory, &listed);)
        if (directory == name.directory && strcmp(listed, entry_name(name.name)) == 0)
            return true;
    return false;
}

static bool is_changed(const struct model_tree *was, struct model_tree *is,
                       const struct model_file *file)
{
    const struct model_file *now = model_file(is, file->ino);
    bool differs = !now || model_files_differ(file, now) || file->modified_ns != now->modified_ns ||
                   model_links(was, file) != model_links(is, now);
    for (uint32_t name = 0; name < ENTRY_NAMES; name++)
        differs |= model_lookup(was, file->ino, name) != model_lookup(is, file->ino, name);
    return differs;
}

/* The daemon invalidates what `changes` lists, so it must list everything that has changed. */
void check_listed(const struct trial *trial, struct fs_changes *changes, struct model_tree *was,
                  struct model_tree *is)
{
    const struct model_tree *trees[] = {was, is};
    if (trial->result != 0 || trial->expected != 0)
        return;
    buffer_sort(&changes->inos, sizeof(uint64_t));
    for (int i = 0; i < 2 * MODEL_NAMES; i++) {
        struct model_name name = trees[i % 2]->names[i / 2];
        if (name.directory != 0 &&
            model_lookup(trees[!(i % 2)], name.directory, name.name) != name.ino &&
            !lists_name(changes, name))
            sim_fail(trial->sim, "a changed name is not listed");
    }
    for (const struct model_file *file = was->files; file < was->files + MODEL_FILES; file++)
        if (file->ino != 0 &&
            (is_changed(was, is, file) ||
             model_file(is, file->ino)->changed_ns != file->changed_ns) &&
            !buffer_find(&changes->inos, sizeof(uint64_t), file->ino))
            sim_fail(trial->sim, "the changed inode %ju is not listed", (uintmax_t)file->ino);
}

/* Returns whether a read of the result has worked. Only damage may make it fail. */
static bool has_read(const struct attempt *attempt, int64_t result)
{
    if (result < 0 && !sim_excuses(attempt->trial->sim, (int)result))
        sim_fail(attempt->trial->sim, "the result cannot be read: %s", strerror((int)-result));
    return result >= 0;
}

static void adopt_numbers(struct attempt *attempt)
{
    struct model_tree *result = &attempt->model.result;
    for (const struct model_name *name = result->names; name < result->names + MODEL_NAMES;
         name++) {
        uint64_t unknown = name->ino;
        struct fs_attr attr;
        if (!(unknown & MODEL_RENUMBERED) ||
            !has_read(attempt, fs_lookup(attempt->trial->fs,
                                         (struct fs_ref){attempt->target, name->directory},
                                         entry_name(name->name), &attr)))
            continue;
        for (int side = 0; side < MODEL_SIDES; side++)
            if (model_file(&attempt->model.trees[side], attr.ino))
                sim_fail(attempt->trial->sim, "two versions of a file share an inode");
        model_renumber(result, unknown, attr.ino);
    }
}

/* A ctime is the present or that of a side. In the live tree it never goes back, and it is the
 * present for whatever has changed. */
static void adopt_ctime(struct attempt *attempt, struct model_file *file)
{
    struct trial *trial = attempt->trial;
    const struct model_file *was = model_file(attempt->before, file->ino);
    const struct model_file *ours = model_file(&attempt->model.trees[MODEL_OURS], file->ino);
    const struct model_file *theirs = model_file(&attempt->model.trees[MODEL_THEIRS], file->ino);
    struct fs_attr attr;
    file->changed_ns = was ? was->changed_ns : trial->now_ns; /* in case damage hides it */
    if (!has_read(attempt,
                  fs_getattr(trial->fs, (struct fs_ref){attempt->target, file->ino}, &attr)))
        return;
    int64_t ns = attr.changed.tv_sec * NS_PER_S + attr.changed.tv_nsec;
    bool may_stay =
        was && ns == was->changed_ns && !is_changed(attempt->before, &attempt->model.result, was);
    bool is_a_sides = (ours && ns == ours->changed_ns) || (theirs && ns == theirs->changed_ns);
    if (ns != trial->now_ns && !(attempt->request.updates ? is_a_sides : may_stay))
        sim_fail(trial->sim, "inode %ju has a wrong ctime", (uintmax_t)file->ino);
    file->changed_ns = ns;
}

/* An open file that has lost its last name keeps its content. If it is still open in the live tree,
 * it may have what was written there. */
static void check_open_file(struct attempt *attempt, const struct model_file *file)
{
    struct trial *trial = attempt->trial;
    struct fs_ref ref = {attempt->target, file->ino};
    struct fs_attr attr;
    if (!has_read(attempt, fs_getattr(trial->fs, ref, &attr)))
        return;
    if (attr.links != 0 || !fs_is_orphan(trial->fs, ref))
        sim_fail(trial->sim, "an open file without a name is no orphan");
    trial->sim->tally->kept_open++;
    if (fs_is_orphan(trial->fs, (struct fs_ref){LIVE_VIEW, file->ino}))
        return;
    size_t size = model_size(attempt->before, file);
    uint8_t *bytes = must_allocate(size + 1);
    ssize_t length = fs_read(trial->fs, ref, 0, bytes, size + 1);
    if (has_read(attempt, length) &&
        ((size_t)length != size || (size > 0 && memcmp(bytes, file->content->bytes, size) != 0)))
        sim_fail(trial->sim, "an open file has lost its content");
    free(bytes);
}

/* The list has a directory that an update has renumbered under its new number. A file that it calls
 * kept must have its content and its names. */
static void check_list(struct attempt *attempt)
{
    struct fs_changes *changes = &attempt->changes;
    struct model_tree *result = &attempt->model.result;
    struct model_tree was = *attempt->before;
    const struct fs_renumbering *all = changes->renumbered.data;
    for (size_t i = 0; i < changes->renumbered.length / sizeof *all; i++)
        model_renumber(&was, all[i].former, all[i].ino);
    check_listed(attempt->trial, changes, &was, result);
    for (const struct model_name *name = was.names; name < was.names + MODEL_NAMES; name++)
        if (buffer_find(&changes->kept, sizeof name->ino, name->ino) &&
            (model_lookup(result, name->directory, name->name) != name->ino ||
             is_changed(&was, result, model_file(&was, name->ino))))
            sim_fail(attempt->trial->sim, "inode %ju is not kept", (uintmax_t)name->ino);
}

/* These reads must not use up a fault that is meant for an operation. */
static void inspect_result(struct attempt *attempt)
{
    struct sim *sim = attempt->trial->sim;
    struct model_tree *result = &attempt->model.result;
    enum disk_fault fault = sim->disk->fault;
    sim->disk->fault = FAULT_NONE;
    allocation_fault.armed = false;
    adopt_numbers(attempt);
    for (int i = 0; i < MODEL_FILES; i++) {
        const struct model_file *was = &attempt->before->files[i];
        if (result->files[i].ino != 0)
            adopt_ctime(attempt, &result->files[i]);
        if (buffer_find(&attempt->open_inos, sizeof was->ino, was->ino) &&
            !model_file(result, was->ino))
            check_open_file(attempt, was);
    }
    check_list(attempt);
    sim->disk->fault = fault;
    sim->tally->updates += attempt->request.updates;
    sim->tally->commits += !attempt->request.updates;
    sim->tally->united_directories += attempt->model.united_directories;
    sim->tally->merged_links += attempt->model.merged_links;
    sim->tally->settled_names += attempt->model.settled_names;
    sim->tally->settled_directories += attempt->model.settled_directories;
}

static bool are_same(const struct buffer *a, const struct buffer *b)
{
    return a->length == b->length && (a->length == 0 || memcmp(a->data, b->data, a->length) == 0);
}

/* Makes the merge, after checking that the preview and the list of conflicts foretell it. A preview
 * cannot know the number of a new inode. */
static int preview_and_merge(struct attempt *attempt)
{
    struct trial *trial = attempt->trial;
    struct fs_changes foretold = {0};
    struct buffer conflicts = {0};
    int previewed = fs_preview_merge(trial->fs, &attempt->request, &foretold);
    int listed = fs_conflicts(trial->fs, &attempt->request, &conflicts);
    if ((previewed != trial->expected && !sim_excuses(trial->sim, previewed)) ||
        (listed == 0 ? (conflicts.length > 0) != (trial->expected < 0)
                     : !sim_excuses(trial->sim, listed)))
        sim_fail(trial->sim, "the preview gives %d and the conflicts %d, but the model %d",
                 previewed, listed < 0 ? listed : conflicts.length > 0, trial->expected);
    int result = fs_merge(trial->fs, &attempt->request, &attempt->changes);
    const struct fs_changes *real = &attempt->changes;
    if (previewed == 0 && result == 0 &&
        (!are_same(&foretold.names, &real->names) || !are_same(&foretold.orphans, &real->orphans) ||
         foretold.inos.length != real->inos.length || foretold.sizes.length != real->sizes.length))
        sim_fail(trial->sim, "the preview lists other changes than the merge");
    fs_changes_free(&foretold);
    buffer_free(&conflicts);
    return result;
}

static void open_some_files(struct attempt *attempt)
{
    for (int i = 0; i < MODEL_FILES; i++) {
        const struct model_file *file = &attempt->before->files[i];
        if (S_ISREG(file->mode) && below(attempt->trial, 2))
            *(uint64_t *)must_extend(&attempt->open_inos, sizeof file->ino) = file->ino;
    }
    buffer_sort(&attempt->open_inos, sizeof(uint64_t));
    attempt->request.open_inos = &attempt->open_inos;
}

static void carry_out(struct attempt *attempt)
{
    struct trial *trial = attempt->trial;
    struct model_view *transaction = attempt->transaction;
    const struct model_merge *model = &attempt->model;
    bool updates = attempt->request.updates;
    attempt->before = updates ? &transaction->tree : &trial->model.live;
    attempt->target = updates ? attempt->request.transaction : LIVE_VIEW;
    if (updates)
        open_some_files(attempt);
    bool may_copy = updates || transaction->has_moved_base || model->winner != MODEL_BASE ||
                    model->united_directories + model->merged_links > 0;
    trial->bytes = may_copy ? UINT32_MAX : 0;
    trial->result = preview_and_merge(attempt);
    trial->sim->tally->conflicts += trial->result == -EBUSY;
    if (trial->result == 0 && trial->expected == 0)
        inspect_result(attempt);
    *attempt->before = model->result;
    transaction->kind = updates ? MODEL_TRANSACTION : MODEL_UNUSED;
    transaction->base = trial->model.live;
    transaction->has_moved_base = true;
    fs_changes_free(&attempt->changes);
    buffer_free(&attempt->open_inos);
}

static bool try_merge(struct trial *trial, bool updates)
{
    uint32_t slot = pick_slot(trial, MODEL_TRANSACTION);
    if (slot == MODEL_VIEWS ||
        !model_merge_fits(&trial->model.views[slot].tree, &trial->model.live))
        return false;
    struct model_view *transaction = &trial->model.views[slot];
    enum fs_prefer prefer = below(trial, 2) ? PREFER_NEITHER : PREFER_TRANSACTION + below(trial, 2);
    struct attempt attempt = {
        .trial = trial,
        .transaction = transaction,
        .request = {.transaction = id_of(trial, slot), .updates = updates, .prefer = prefer},
        .model = {.trees = {transaction->base, transaction->tree, trial->model.live},
                  .winner = prefer == PREFER_NEITHER ? MODEL_BASE
                            : prefer == PREFER_LIVE  ? MODEL_THEIRS
                                                     : MODEL_OURS}};
    trial->expected = model_merge(&attempt.model);
    carry_out(&attempt);
    return true;
}

bool try_commit(struct trial *trial)
{
    return try_merge(trial, false);
}

bool try_update(struct trial *trial)
{
    return try_merge(trial, true);
}
