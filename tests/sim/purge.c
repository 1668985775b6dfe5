/* Purges a random path, in the library and in every tree that the model has. */
#include "base/arith.h"
#include "base/path_pattern.h"
#include "tests/sim/sim.h"
#include "tests/support/memory.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum {
    TRIES = 20
};

struct purge {
    struct sim *sim;
    struct model model;
    struct buffer trees;         /* pointers to all that the store has, the live one first */
    uint32_t names[MODEL_FILES]; /* the path, from its end */
    size_t depth;
    struct set found; /* the inodes that the trees have at the path or below it */
    struct set held;  /* those of them that have anything to remove, in any tree */
    struct fs_purge_plan plan;
};

static struct model_tree *tree_at(const struct purge *purge, size_t index)
{
    struct model_tree *const *trees = purge->trees.data;
    return index < purge->trees.length / sizeof(struct model_tree *) ? trees[index] : NULL;
}

static void add_tree(struct purge *purge, struct model_tree *tree)
{
    *(struct model_tree **)must_extend(&purge->trees, sizeof(struct model_tree *)) = tree;
}

static void list_trees(struct purge *purge)
{
    add_tree(purge, &purge->model.live);
    for (struct model_view *view = purge->model.views; view < purge->model.views + MODEL_VIEWS;
         view++) {
        if (view->kind != MODEL_UNUSED)
            add_tree(purge, &view->tree);
        if (view->kind == MODEL_TRANSACTION || view->kind == MODEL_SHELVED)
            add_tree(purge, &view->base);
    }
    for (struct view_info view = {0}; fs_next_view(purge->sim->mounted.fs, view.id, &view) == 0;)
        if (view.kind == VIEW_POINT)
            add_tree(purge, points_tree(purge->sim, view.id));
}

static uint64_t resolve(const struct purge *purge, const struct model_tree *tree)
{
    uint64_t ino = MODEL_ROOT;
    for (size_t i = purge->depth; i-- > 0 && ino != 0;)
        ino = model_lookup(tree, ino, purge->names[i]);
    return ino;
}

/* Takes the path of a random name in a random tree. Returns false if it has met a free slot. */
static bool pick_path(struct purge *purge)
{
    struct random *random = &purge->sim->random;
    const struct model_tree *tree = tree_at(
        purge, random_below(random, (uint32_t)(purge->trees.length / sizeof(struct model_tree *))));
    const struct model_name *name = &tree->names[random_below(random, MODEL_NAMES / 8)];
    for (purge->depth = 0; name->directory != 0;) {
        purge->names[purge->depth++] = name->name;
        uint64_t directory = name->directory;
        if (directory == MODEL_ROOT)
            return true;
        for (name = tree->names; name->ino != directory; name++)
            continue;
    }
    return false;
}

static bool holds_anything(const struct model_file *file)
{
    const struct blob *content = file->content;
    bool is_purged_link = S_ISLNK(file->mode) && content->length == strlen(FS_PURGED_TARGET) &&
                          memcmp(content->bytes, FS_PURGED_TARGET, content->length) == 0;
    return (content && content->length > 0 && !is_purged_link) || file->xattrs[0] ||
           file->xattrs[1];
}

/* Returns the error that the model expects. */
static int predict(struct purge *purge)
{
    struct model_tree *tree;
    set_free(&purge->found);
    set_free(&purge->held);
    for (size_t i = 0; (tree = tree_at(purge, i)); i++) {
        uint64_t top = resolve(purge, tree);
        for (const struct model_name *name = tree->names; top && name < tree->names + MODEL_NAMES;
             name++)
            if (name->ino == top ||
                (name->directory != 0 && model_lies_within(tree, name->directory, top)))
                (void)set_add(&purge->found, name->ino);
    }
    for (size_t i = 0; (tree = tree_at(purge, i)); i++)
        for (const struct model_file *file = tree->files; file < tree->files + MODEL_FILES; file++)
            if (set_has(&purge->found, file->ino) && holds_anything(file))
                (void)set_add(&purge->held, file->ino);
    bool is_live = false;
    for (size_t i = 0; i < MODEL_FILES; i++)
        is_live |= set_has(&purge->held, purge->model.live.files[i].ino);
    return resolve(purge, &purge->model.live) != 0 ? -EEXIST : is_live ? -EMLINK : 0;
}

/* The model has no orphans, and a purge rightly finds those by their last names. */
static bool is_orphan_anywhere(struct fs *fs, uint64_t ino)
{
    bool is = fs_is_orphan(fs, (struct fs_ref){LIVE_VIEW, ino});
    for (struct view_info view = {0}; !is && fs_next_view(fs, view.id, &view) == 0;)
        is = fs_is_orphan(fs, (struct fs_ref){view.id, ino}) ||
             fs_is_orphan(fs, (struct fs_ref){view.base, ino});
    return is;
}

static bool has_file(const struct model_tree *tree, uint64_t ino)
{
    for (size_t i = 0; i < MODEL_FILES; i++)
        if (tree->files[i].ino == ino)
            return true;
    return false;
}

/* Whether replacements, as by an editor, connect the file with one that was asked for. The model
 * does not know which trees are neighbours, so any two count. */
static bool leads_to_found(const struct purge *purge, uint64_t ino, struct set *seen)
{
    if (set_has(&purge->found, ino) || is_orphan_anywhere(purge->sim->mounted.fs, ino))
        return true;
    if (has_file(&purge->model.live, ino) || set_add(seen, ino) != 1)
        return false;
    const struct model_tree *tree, *other;
    for (size_t i = 0; (tree = tree_at(purge, i)); i++)
        for (const struct model_name *name = tree->names; name < tree->names + MODEL_NAMES; name++)
            for (size_t j = 0; name->ino == ino && (other = tree_at(purge, j)); j++) {
                uint64_t rival = model_lookup(other, name->directory, name->name);
                if (rival != 0 && !has_file(tree, rival) && !has_file(other, ino) &&
                    leads_to_found(purge, rival, seen))
                    return true;
            }
    return false;
}

static void check_plan(const struct purge *purge)
{
    const uint64_t *inos = purge->plan.inos.data;
    size_t expected = 0;
    for (size_t i = 0; i < purge->plan.inos.length / sizeof *inos; i++) {
        expected += set_has(&purge->held, inos[i]);
        struct set seen = {0};
        if (!set_has(&purge->held, inos[i]) &&
            (set_has(&purge->found, inos[i]) ? !is_orphan_anywhere(purge->sim->mounted.fs, inos[i])
                                             : !leads_to_found(purge, inos[i], &seen)))
            sim_fail(purge->sim, "it takes inode %ju, which it should not", (uintmax_t)inos[i]);
        set_free(&seen);
    }
    if (expected != purge->held.count)
        sim_fail(purge->sim, "it misses an inode");
}

static void check_refusal(const struct purge *purge, int expected, int result)
{
    struct sim *sim = purge->sim;
    struct fs_attr attr;
    if (result != expected && !sim_excuses(sim, result) &&
        (result != -EMLINK ||
         fs_resolve(sim->mounted.fs, LIVE_VIEW, purge->plan.obstacle.data, &attr) < 0 ||
         !is_orphan_anywhere(sim->mounted.fs, attr.ino)))
        sim_fail(sim, "it gives \"%s\" and not \"%s\"", strerror(-result), strerror(-expected));
    sim->tally->purges_refused += result < 0;
}

static void purge_tree(void *context, struct model_tree *tree)
{
    struct purge *purge = context;
    for (struct model_file *file = tree->files; file < tree->files + MODEL_FILES; file++) {
        if (!buffer_find(&purge->plan.inos, sizeof(uint64_t), file->ino))
            continue;
        file->content = S_ISLNK(file->mode) ? blob_new(&purge->sim->arena, FS_PURGED_TARGET,
                                                       strlen(FS_PURGED_TARGET))
                                            : NULL;
        file->xattrs[0] = file->xattrs[1] = NULL;
    }
}

static void purge_model(struct purge *purge)
{
    struct sim *sim = purge->sim;
    for (size_t i = 0; i < MODEL_VIEWS; i++) {
        purge_tree(purge, &purge->model.views[i].tree);
        purge_tree(purge, &purge->model.views[i].base);
    }
    purge_tree(purge, &purge->model.undo);
    history_add(sim, &purge->model);
    points_purge(sim, purge_tree, purge);
    sim->tally->purges += purge->plan.inos.length > 0;
}

static int call_purge(struct purge *purge)
{
    struct buffer path = {0};
    struct buffer patterns = {0};
    for (size_t i = purge->depth; i-- > 0;) {
        const char *name = entry_name(purge->names[i]);
        memcpy(must_extend(&path, strlen(name)), name, strlen(name));
        *(char *)must_extend(&path, 1) = i > 0 ? '/' : '\0';
    }
    if (path_pattern_append(&patterns, path.data, "") < 0)
        abort();
    allocation_fault.armed = true;
    int result = fs_purge(purge->sim->mounted.fs, &(struct fs_purge_request){.patterns = &patterns},
                          0, &purge->plan);
    allocation_fault.armed = false;
    buffer_free(&path);
    buffer_free(&patterns);
    return result;
}

static void finish_wipe(struct sim *sim)
{
    sim->doing = "wipe";
    allocation_fault.armed = true;
    int result = store_wipe_until(sim->mounted.store, INT64_MAX, &(struct log_wipe_status){0});
    allocation_fault.armed = false;
    if (result < 0 && !sim_excuses(sim, result))
        sim_fail(sim, "it fails: %s", strerror(-result));
    if (result == 0 && store_requires_wipe(sim->mounted.store))
        sim_fail(sim, "it is still required after its end");
    crash_check_cuts(sim);
    if (result == 0)
        history_make_durable(sim, history_mark(sim));
    needles_check(sim, sim->disk, sim->mounted.store);
}

void purge_step(struct sim *sim)
{
    struct purge *purge = must_allocate(sizeof *purge);
    *purge = (struct purge){.sim = sim, .model = *history_now(sim)};
    sim->doing = "purge";
    points_record(sim);
    list_trees(purge);
    int expected = 1;
    bool wants_refusal = random_one_in(&sim->random, 8);
    for (int i = 0; i < TRIES &&
                    (expected > 0 || (!wants_refusal && (expected < 0 || purge->held.count == 0)));
         i++)
        expected = pick_path(purge) ? predict(purge) : 1;
    int result = expected <= 0 && sim->unpurged.length == 0 ? call_purge(purge) : 1;
    if (result <= 0)
        check_refusal(purge, expected, result);
    if (result == 0) {
        check_plan(purge);
        purge_model(purge);
        crash_check_cuts(sim);
        needles_condemn(sim);
    }
    if (result == 0 && random_one_in(&sim->random, 2))
        finish_wipe(sim);
    fs_purge_plan_free(&purge->plan);
    set_free(&purge->found);
    set_free(&purge->held);
    buffer_free(&purge->trees);
    free(purge);
}
