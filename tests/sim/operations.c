/* Random operations. Each is done to the library, and to a copy of the model that counts only if
 * the library succeeded. */
#include "base/arith.h"
#include "tests/sim/sim.h"
#include "tests/support/memory.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    FILES_AIMED_AT = 12,
    NAMES_AIMED_AT = 24,
    EXTENTS_MAX = 4,
    WRITE_MAX = 40000,
    /* The records around an operation's data, and those that would delete it again. */
    OVERHEAD_MAX = 16384,
};

struct trial {
    struct sim *sim;
    struct random *random;
    struct fs *fs;
    int64_t now_ns;
    struct model model;
    struct model_tree *tree; /* in the model, of the view to be changed */
    struct view_id view;
    int expected;
    int result;
    uint64_t bytes;     /* that it asks room for */
    bool needs_no_room; /* it must work on a full store */
    bool changes_nothing;
    uint64_t orphan;
    uint8_t data[EXTENTS_MAX][WRITE_MAX];
};

static uint32_t below(struct trial *trial, uint32_t limit)
{
    return random_below(trial->random, limit);
}

/* With a type of 0, any. NULL if there is none. */
static struct model_file *pick_file(struct trial *trial, uint32_t type)
{
    struct model_file *chosen = NULL;
    uint32_t seen = 0;
    for (int i = 0; i < MODEL_FILES; i++) {
        struct model_file *file = &trial->tree->files[i];
        if (file->ino != 0 && (type == 0 || (file->mode & S_IFMT) == type) &&
            below(trial, ++seen) == 0)
            chosen = file;
    }
    return chosen;
}

static struct model_name pick_place(struct trial *trial)
{
    return (struct model_name){pick_file(trial, S_IFDIR)->ino, below(trial, ENTRY_NAMES), 0};
}

/* Mostly one that exists. */
static struct model_name pick_name(struct trial *trial)
{
    struct model_name chosen = pick_place(trial);
    uint32_t seen = 1;
    for (int i = 0; i < MODEL_NAMES; i++)
        if (trial->tree->names[i].directory != 0 && below(trial, ++seen) == 0)
            chosen = trial->tree->names[i];
    return chosen;
}

static struct fs_ref ref_to(const struct trial *trial, uint64_t ino)
{
    return (struct fs_ref){trial->view, ino};
}

/* Leaves the arrays room for a commit of one crowded tree into another. */
static bool is_crowded(const struct model_tree *tree)
{
    uint32_t files = 0;
    uint32_t names = 0;
    for (int i = 0; i < MODEL_NAMES; i++) {
        files += i < MODEL_FILES && tree->files[i].ino != 0;
        names += tree->names[i].directory != 0;
    }
    return files >= FILES_AIMED_AT || names >= NAMES_AIMED_AT;
}

/* Lengths and offsets cluster where the layout changes: at inline, block and chunk sizes. */
static uint32_t pick_amount(struct trial *trial, uint32_t limit)
{
    static const uint32_t edges[] = {0, 512, 4096, 8192, 12288, 16384};
    uint32_t edge = edges[below(trial, COUNT_OF(edges))];
    switch (below(trial, 5)) {
    case 0:
        return below(trial, 600);
    case 1:
        return edge;
    case 2:
        return (uint32_t)excess_u64(edge + below(trial, 3), 1);
    case 3:
        return below(trial, limit / 4096 + 1) * 4096;
    default:
        return below(trial, limit);
    }
}

static const uint8_t *make_data(struct trial *trial, size_t slot, size_t length)
{
    uint8_t *data = trial->data[slot];
    size_t noise = below(trial, 3) > 0 ? length : length / 8;
    random_fill(trial->random, data, noise);
    memset(data + noise, below(trial, 2) ? 'x' : 0, length - noise);
    trial->bytes += length;
    return data;
}

static bool try_create(struct trial *trial)
{
    static const uint32_t types[] = {S_IFREG, S_IFREG, S_IFREG, S_IFDIR, S_IFDIR, S_IFLNK};
    if (is_crowded(trial->tree))
        return false;
    struct model_name name = pick_place(trial);
    struct fs_new new = {.mode = types[below(trial, COUNT_OF(types))] | below(trial, 01000)};
    struct model_file file = {
        .mode = new.mode, .modified_ns = trial->now_ns, .changed_ns = trial->now_ns};
    if (S_ISLNK(new.mode)) {
        size_t length = 1 + below(trial, 1000);
        memset(trial->data[0], 't', length);
        trial->data[0][length] = '\0';
        new.target = (const char *)trial->data[0];
        file.content = blob_new(&trial->sim->arena, new.target, length);
    }
    struct fs_attr attr = {.ino = UINT64_MAX};
    trial->result =
        fs_create(trial->fs, ref_to(trial, name.directory), entry_name(name.name), &new, &attr);
    file.ino = attr.ino;
    trial->expected = model_create(trial->tree, name, file);
    return true;
}

static bool try_link(struct trial *trial)
{
    if (is_crowded(trial->tree))
        return false;
    struct model_name name = pick_place(trial);
    name.ino = pick_file(trial, 0)->ino;
    trial->result = fs_link(trial->fs, ref_to(trial, name.directory), entry_name(name.name),
                            name.ino, &(struct fs_attr){0});
    trial->expected = model_link(trial->tree, name, trial->now_ns);
    return true;
}

static bool try_remove(struct trial *trial)
{
    struct model_name name = pick_name(trial);
    bool is_directory = name.ino != 0 && S_ISDIR(model_file(trial->tree, name.ino)->mode);
    is_directory ^= below(trial, 16) == 0;
    trial->needs_no_room = trial->tree == &trial->model.live;
    trial->result = fs_remove(trial->fs, ref_to(trial, name.directory), entry_name(name.name),
                              is_directory, &trial->orphan);
    trial->expected = model_remove(trial->tree, name, is_directory, trial->now_ns);
    return true;
}

static bool try_rename(struct trial *trial)
{
    static const unsigned all_flags[] = {0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE};
    unsigned flags = all_flags[below(trial, COUNT_OF(all_flags))];
    struct model_name from = pick_name(trial);
    struct model_name to = below(trial, 2) ? pick_name(trial) : pick_place(trial);
    trial->changes_nothing = model_lookup(trial->tree, from.directory, from.name) ==
                             model_lookup(trial->tree, to.directory, to.name);
    trial->result = fs_rename(trial->fs, ref_to(trial, from.directory), entry_name(from.name),
                              to.directory, entry_name(to.name), flags, &trial->orphan);
    trial->expected = model_rename(trial->tree, from, to, flags, trial->now_ns);
    return true;
}

static bool overlaps(const struct fs_extent *extents, size_t count, const struct fs_extent *new)
{
    for (size_t i = 0; i < count; i++)
        if (extents[i].ino == new->ino && extents[i].offset <
                                              new->offset + new->length &&new->offset <
                                              extents[i].offset + extents[i].length)
            return true;
    return false;
}

static bool try_write(struct trial *trial)
{
    struct fs_extent extents[EXTENTS_MAX];
    size_t count = 0;
    size_t wanted = below(trial, 3) > 0 ? 1 : 2 + below(trial, EXTENTS_MAX - 1);
    for (size_t i = 0; i < wanted; i++) {
        struct model_file *file = pick_file(trial, S_IFREG);
        if (!file)
            return false;
        uint64_t size = model_size(trial->tree, file);
        bool appends = wanted == 1 && size < trial->sim->size_limit && below(trial, 4) == 0;
        struct fs_extent extent = {file->ino,
                                   appends ? size : pick_amount(trial, trial->sim->size_limit),
                                   max_u32(pick_amount(trial, WRITE_MAX), 1), NULL};
        if (overlaps(extents, count, &extent))
            continue;
        if (appends || below(trial, 8) > 0) {
            extent.bytes = make_data(trial, count, extent.length);
            size = max_u64(size, extent.offset + extent.length);
        }
        trial->bytes += UINT64_C(2) * STORE_BLOCK_BYTES;
        model_write(&trial->sim->arena, file, extent.offset, extent.bytes, extent.length, size);
        file->modified_ns = file->changed_ns = trial->now_ns;
        extent.offset = appends ? FS_APPEND : extent.offset;
        extents[count++] = extent;
    }
    trial->result = fs_write(trial->fs, trial->view, extents, count);
    return true;
}

static bool try_setattr(struct trial *trial)
{
    struct model_file *file = pick_file(trial, 0);
    struct fs_attr attr = {.mode = below(trial, 3) * 0111,
                           .size = pick_amount(trial, trial->sim->size_limit)};
    bool resizes = S_ISREG(file->mode) && below(trial, 4) > 0;
    trial->needs_no_room = resizes && attr.size == 0 && model_size(trial->tree, file) > 0 &&
                           trial->tree == &trial->model.live;
    if (resizes) {
        model_write(&trial->sim->arena, file, 0, NULL, 0, attr.size);
        file->modified_ns = trial->now_ns;
    } else {
        file->mode = (file->mode & S_IFMT) | attr.mode;
    }
    file->changed_ns = trial->now_ns;
    trial->result =
        fs_setattr(trial->fs, ref_to(trial, file->ino), resizes ? FS_SET_SIZE : FS_SET_MODE, &attr);
    return true;
}

static bool try_xattr(struct trial *trial)
{
    struct model_file *file = pick_file(trial, 0);
    uint32_t number = below(trial, MODEL_XATTRS);
    struct fs_ref ref = ref_to(trial, file->ino);
    file->changed_ns = trial->now_ns;
    if (below(trial, 3) == 0) {
        trial->expected = file->xattrs[number] ? 0 : -ENODATA;
        file->xattrs[number] = NULL;
        trial->result = fs_removexattr(trial->fs, ref, xattr_name(number));
        return true;
    }
    size_t length = below(trial, 2) ? below(trial, 2) : below(trial, 6000);
    const uint8_t *value = make_data(trial, 0, length);
    file->xattrs[number] = blob_new(&trial->sim->arena, value, length);
    trial->result = fs_setxattr(trial->fs, ref, xattr_name(number), value, length, 0);
    return true;
}

static struct view_id id_of(const struct trial *trial, uint32_t slot)
{
    struct view_info info;
    enum view_kind kind =
        trial->model.views[slot].kind == MODEL_SNAPSHOT ? VIEW_SNAPSHOT : VIEW_TRANSACTION;
    if (fs_find_view(trial->fs, kind, view_name(slot), &info) < 0)
        sim_fail(trial->sim, "a view is missing");
    return info.id;
}

/* A slot of that kind, or MODEL_VIEWS. */
static uint32_t pick_slot(struct trial *trial, enum model_kind kind)
{
    uint32_t first = below(trial, MODEL_VIEWS);
    for (uint32_t i = 0; i < MODEL_VIEWS; i++)
        if (trial->model.views[(first + i) % MODEL_VIEWS].kind == kind)
            return (first + i) % MODEL_VIEWS;
    return MODEL_VIEWS;
}

static bool try_freeze(struct trial *trial)
{
    uint32_t slot = pick_slot(trial, MODEL_UNUSED);
    if (slot == MODEL_VIEWS)
        return false;
    bool begins = below(trial, 3) > 0;
    struct view_id id;
    trial->result = (begins ? fs_begin : fs_snapshot)(trial->fs, view_name(slot), &id);
    trial->model.views[slot] = (struct model_view){begins ? MODEL_TRANSACTION : MODEL_SNAPSHOT,
                                                   trial->model.live, trial->model.live};
    return true;
}

static bool try_drop(struct trial *trial)
{
    uint32_t slot = pick_slot(trial, below(trial, 2) ? MODEL_SNAPSHOT : MODEL_TRANSACTION);
    if (slot == MODEL_VIEWS)
        return false;
    trial->needs_no_room = true;
    trial->result = fs_drop(trial->fs, id_of(trial, slot));
    trial->model.views[slot].kind = MODEL_UNUSED;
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

/* The daemon invalidates what is on these lists, so they must hold all that has changed. */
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

static bool try_commit(struct trial *trial)
{
    uint32_t slot = pick_slot(trial, MODEL_TRANSACTION);
    if (slot == MODEL_VIEWS || trial->model.live.files[MODEL_FILES / 2].ino != 0)
        return false;
    struct view_id id = id_of(trial, slot);
    trial->expected = model_commit(&trial->model.live, &trial->model.views[slot], trial->now_ns);
    if (trial->expected < 0 && below(trial, 2) == 0) {
        /* Or transactions that can never commit would take up all the slots. */
        trial->model = *history_now(trial->sim);
        trial->model.views[slot].kind = MODEL_UNUSED;
        trial->expected = 0;
        trial->result = fs_drop(trial->fs, id);
        return true;
    }
    struct fs_changes changes = {0};
    trial->result = fs_commit(trial->fs, id, &changes);
    check_and_free(trial, &changes);
    trial->sim->tally->commits += trial->result == 0;
    trial->sim->tally->conflicts += trial->result == -EBUSY;
    return true;
}

static bool find_undo(struct fs *fs, struct view_id *id)
{
    struct view_info info = {0};
    bool found = fs_find_undo(fs, &info) == 0;
    *id = info.id;
    return found;
}

static bool try_rollback(struct trial *trial)
{
    struct model *model = &trial->model;
    uint32_t slot = pick_slot(trial, MODEL_SNAPSHOT);
    struct view_id target;
    bool undoes = below(trial, 3) == 0 && find_undo(trial->fs, &target);
    if (!undoes && slot == MODEL_VIEWS)
        return false;
    struct fs_changes changes = {0};
    trial->needs_no_room = true;
    trial->result = fs_rollback(trial->fs, undoes ? target : id_of(trial, slot), &changes);
    struct model_tree left = model->live;
    model->live = undoes ? model->undo : model->views[slot].tree;
    model->undo = left;
    model->has_undo = true;
    check_and_free(trial, &changes);
    return true;
}

static const struct {
    const char *name;
    uint32_t weight;
    bool (*run)(struct trial *trial); /* false if there is nothing to do it to */
} operations[] = {
    {"create", 14, try_create}, {"link", 3, try_link},         {"remove", 8, try_remove},
    {"rename", 8, try_rename},  {"write", 36, try_write},      {"setattr", 7, try_setattr},
    {"xattr", 5, try_xattr},    {"freeze", 7, try_freeze},     {"drop", 5, try_drop},
    {"commit", 5, try_commit},  {"rollback", 2, try_rollback},
};

static bool try_any(struct trial *trial)
{
    uint32_t slot = below(trial, 2) ? pick_slot(trial, MODEL_TRANSACTION) : MODEL_VIEWS;
    trial->tree = slot == MODEL_VIEWS ? &trial->model.live : &trial->model.views[slot].tree;
    trial->view = slot == MODEL_VIEWS ? LIVE_VIEW : id_of(trial, slot);
    size_t chosen = 0;
    for (uint32_t roll = below(trial, 100); roll >= operations[chosen].weight; chosen++)
        roll -= operations[chosen].weight;
    trial->sim->doing = operations[chosen].name;
    return operations[chosen].run(trial);
}

/* A store that runs out of space gives up the undo view first, in a step of its own. */
static void notice_yield(struct trial *trial)
{
    struct sim *sim = trial->sim;
    struct view_id id;
    if (!history_now(sim)->has_undo || find_undo(trial->fs, &id))
        return;
    if (!strstr(sim->env.last_message, "no longer be undone") && !sim->disk->has_struck)
        sim_fail(sim, "the undo view has gone without a word");
    sim->env.last_message[0] = '\0';
    trial->model.has_undo = false;
    struct model without = *history_now(sim);
    without.has_undo = false;
    history_add(sim, &without);
}

static void judge(const struct trial *trial)
{
    struct sim *sim = trial->sim;
    /* A host that honours reservations always leaves room to delete, once there are spares. */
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

/* Most deleted files are freed at once. The rest stay, as open ones do, until a later turn. */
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
    allocation_fault.armed = true;
    while (!try_any(trial))
        continue;
    allocation_fault.armed = false;
    judge(trial);
    notice_yield(trial);
    if (trial->result == 0 && !trial->changes_nothing) {
        history_add(sim, &trial->model);
        reap(trial);
    }
    free(trial);
}
