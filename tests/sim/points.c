/* The store makes and drops restore points as it sees fit, but each must show the live tree as it
 * last was in that version. */
#include "tests/sim/sim.h"
#include "tests/support/memory.h"

#include <string.h>

struct recorded_tree {
    version_t version;
    struct model_tree tree;
};

/* Entries from the current version on are replaced, because a crash lets lost version numbers be
 * given out again. */
static void record_from(struct sim *sim, version_t current)
{
    sim->versions.length = buffer_search(&sim->versions, sizeof(struct recorded_tree), current) *
                           sizeof(struct recorded_tree);
    *(struct recorded_tree *)must_extend(&sim->versions, sizeof(struct recorded_tree)) =
        (struct recorded_tree){current, history_now(sim)->live};
}

void points_record(struct sim *sim)
{
    record_from(sim, fs_status(sim->mounted.fs, false).versions.current);
}

void points_record_outcome(struct sim *sim, version_t before)
{
    struct view_id last = {fs_status(sim->mounted.fs, false).versions.current - 1};
    if (last.number > before && fs_is_end_point(sim->mounted.fs, last))
        record_from(sim, last.number);
    points_record(sim);
}

static struct model_tree *tree_in(const struct sim *sim, const struct buffer *versions,
                                  struct view_id point)
{
    size_t after = buffer_search(versions, sizeof(struct recorded_tree), point.number + 1);
    if (after == 0)
        sim_fail(sim, "restore point %ju is older than the store", (uintmax_t)point.number);
    return &((struct recorded_tree *)versions->data)[after - 1].tree;
}

struct model_tree *points_tree(const struct sim *sim, struct view_id point)
{
    return tree_in(sim, &sim->versions, point);
}

void points_purge(struct sim *sim, void (*purge)(void *context, struct model_tree *tree),
                  void *context)
{
    memcpy(must_extend(&sim->unpurged, sim->versions.length), sim->versions.data,
           sim->versions.length);
    sim->purge_mark = history_mark(sim);
    struct recorded_tree *all = sim->versions.data;
    for (size_t i = 0; i < sim->versions.length / sizeof *all; i++)
        purge(context, &all[i].tree);
}

void points_settle_purge(struct sim *sim)
{
    struct fs *fs = sim->mounted.fs;
    bool is_lost = false;
    for (struct view_info view = {0};
         sim->unpurged.length > 0 && fs_next_view(fs, view.id, &view) == 0;)
        is_lost |= view.kind == VIEW_POINT &&
                   !portrait_point_matches(fs, &view, points_tree(sim, view.id));
    buffer_free(is_lost ? &sim->versions : &sim->unpurged);
    if (is_lost)
        sim->versions = sim->unpurged;
    sim->unpurged = (struct buffer){0};
}

static void check_point(const struct sim *sim, struct fs *fs, const struct view_info *point)
{
    if (!portrait_point_matches(fs, point, points_tree(sim, point->id)) &&
        (sim->unpurged.length == 0 || fs == sim->mounted.fs ||
         !portrait_point_matches(fs, point, tree_in(sim, &sim->unpurged, point->id))))
        sim_fail(sim, "restore point %ju is not the tree as it was", (uintmax_t)point->id.number);
    sim->tally->points++;
}

void points_check(struct sim *sim, struct fs *fs)
{
    struct view_info newest = {0};
    struct view_info other = {0};
    uint32_t seen = 0;
    for (struct view_info view = {0}; fs_next_view(fs, view.id, &view) == 0;) {
        if (view.kind != VIEW_POINT)
            continue;
        if (seen++ > 0 && random_one_in(&sim->random, seen - 1))
            other = newest;
        newest = view;
    }
    if (seen > 0)
        check_point(sim, fs, &newest);
    if (seen > 1)
        check_point(sim, fs, &other);
}
