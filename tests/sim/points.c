/* The store makes and drops restore points as it sees fit, but each must show the live tree as it
 * last was in that version. */
#include "tests/sim/sim.h"
#include "tests/support/memory.h"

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

static void check_point(const struct sim *sim, struct fs *fs, const struct view_info *point)
{
    size_t after =
        buffer_search(&sim->versions, sizeof(struct recorded_tree), point->id.number + 1);
    const struct recorded_tree *all = sim->versions.data;
    if (after == 0 || !portrait_point_matches(fs, point, &all[after - 1].tree))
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
