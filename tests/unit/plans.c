/* What must hold for any merge, tried with random pairs of changes and random plans.
 *
 * PLAN_SEEDS in the environment sets how many seeds each part of a test tries. */
#include "tests/unit/forest.h"

#include "base/set.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    PARTS = 2,
    SEEDS_PER_PART = 120,
    ROUNDS_MAX = 4,
};

#define expect(condition, ...)                                                                     \
    do {                                                                                           \
        if (!(condition))                                                                          \
            give_up(__VA_ARGS__);                                                                  \
    } while (false)

static struct {
    uint64_t seed;
    struct random random;
    struct view_id work;
    struct listing sides[SIDES];
    struct listing result;
    struct fs_plan plan;
    struct fs_merge request;
} scene;

static void print_scene(void)
{
    static const char *const verbs[] = {"prefer", "keep", "take", "by path", "unite", "guard"};
    static const char *const names[] = {"base", "transaction", "live", "scratch", "result"};
    for (int side = 0; side <= SIDES; side++) {
        const struct listing *listing = side < SIDES ? &scene.sides[side] : &scene.result;
        fprintf(stderr, "%s:", names[side]);
        for (const struct entry *entry = listing->entries; entry < listing->end; entry++)
            fprintf(stderr, " %s%s=%ju,%02x", entry->path, entry->is_directory ? "/" : "",
                    (uintmax_t)entry->ino, entry->state & 0xff);
        fputc('\n', stderr);
    }
    struct fs_step step;
    for (size_t at = 0; fs_step_next(&scene.plan.steps, &at, &step);)
        fprintf(stderr, "%s %s:%s %s:%s\n", verbs[step.verb], names[step.at.side], step.at.path,
                names[step.from.side], step.from.path);
}

static void give_up(const char *what, const char *path)
{
    print_scene();
    ck_abort_msg("seed %ju, preference %d: %s %s", (uintmax_t)scene.seed, scene.request.prefer,
                 what, path);
}

static uint32_t below(uint32_t limit)
{
    return random_below(&scene.random, limit);
}

static enum fs_side pick_side(void)
{
    return below(2) ? SIDE_LIVE : SIDE_TRANSACTION;
}

static void end_scene(void)
{
    buffer_free(&scene.plan.steps);
    rig_stop();
}

/* Makes a tree, changes it on both sides, and begins a plan whose scratch view has changes too. */
static void set_scene(uint64_t seed)
{
    end_scene();
    rig_start();
    scene.seed = seed;
    scene.random = (struct random){seed};
    scene.result.end = scene.result.entries;
    change_at_random(&scene.random, LIVE_VIEW, 4 + below(20), true);
    list_view(LIVE_VIEW, &scene.sides[SIDE_BASE]);
    scene.work = begin("work");
    change_at_random(&scene.random, scene.work, 1 + below(7), false);
    change_at_random(&scene.random, LIVE_VIEW, below(8), false);
    ck_ok(fs_begin_plan(rig.fs, scene.work, &scene.plan));
    change_at_random(&scene.random, scene.plan.scratch, 3, false);
    list_view(scene.work, &scene.sides[SIDE_TRANSACTION]);
    list_view(LIVE_VIEW, &scene.sides[SIDE_LIVE]);
    list_view(scene.plan.scratch, &scene.sides[SIDE_SCRATCH]);
    scene.request = (struct fs_merge){.transaction = scene.work, .plan = &scene.plan};
    rig.env.now_ns++;
}

static void add_step(enum fs_verb verb, enum fs_side side, const char *path)
{
    ck_ok(fs_step_append(&scene.plan.steps, &(struct fs_step){.verb = verb, .at = {side, path}}));
}

static struct fs_place pick_place(enum fs_side side)
{
    return (struct fs_place){side, pick_entry(&scene.random, &scene.sides[side])->path};
}

/* Half of the steps that take a file take it from the path that they put it at. */
static void plan_at_random(void)
{
    static const enum fs_verb verbs[] = {VERB_PREFER, VERB_PREFER, VERB_KEEP,   VERB_TAKE,
                                         VERB_TAKE,   VERB_UNITE,  VERB_BY_PATH};
    for (uint32_t count = below(5); count > 0; count--) {
        struct fs_step step = {.verb = verbs[below(COUNT_OF(verbs))],
                               .at = pick_place(below(SIDES))};
        if (step.verb == VERB_TAKE) {
            step.from = pick_place(1 + below(SIDES - 1));
            step.from.path = below(2) ? step.at.path : below(4) ? step.from.path : "";
        } else {
            step.at.side = pick_side();
            step.at.path = below(step.verb >= VERB_BY_PATH ? 2 : 10) ? step.at.path : ".";
        }
        ck_ok(fs_step_append(&scene.plan.steps, &step));
    }
    scene.request.prefer = below(3);
}

static void expect_same(const struct listing *a, const struct listing *b, const char *top,
                        const char *what)
{
    const char *path = find_difference(a, b, top);
    expect(!path, what, path);
}

static void expect_view(struct view_id view, const struct listing *expected, const char *what)
{
    static struct listing seen;
    list_view(view, &seen);
    expect_same(&seen, expected, ".", what);
    for (const struct entry *entry = seen.entries; entry < seen.end; entry++)
        expect(entry->links == entry_at(expected, entry->path)->links, what, entry->path);
}

/* Makes the merge and lists its result. It checks what holds whatever the plan says. */
static int merge(void)
{
    int previewed = fs_preview_merge(rig.fs, &scene.request, NULL);
    int result = fs_merge(rig.fs, &scene.request, NULL);
    expect(result == previewed, "the preview disagrees:", strerror(-previewed));
    if (result < 0) {
        expect(result == -EBUSY || result == -ENOENT || result == -ENOTDIR || result == -EINVAL,
               "the merge fails:", strerror(-result));
        expect_view(scene.work, &scene.sides[SIDE_TRANSACTION], "a refusal has changed");
    }
    if (result < 0 || scene.request.updates)
        expect_view(LIVE_VIEW, &scene.sides[SIDE_LIVE], "the live tree has changed at");
    if (result < 0)
        return result;
    expect(problems(false)[0] == '\0', "fsck finds", problems(false));
    list_view(scene.request.updates ? scene.work : LIVE_VIEW, &scene.result);
    for (const struct entry *entry = scene.result.entries; entry < scene.result.end; entry++) {
        bool is_known = entry->is_directory;
        for (int side = SIDE_TRANSACTION; side < SIDES; side++)
            is_known |= entry_like(&scene.sides[side], entry->state) != NULL;
        expect(is_known, "no side has such a file as", entry->path);
    }
    return 0;
}

/* Tries the seeds of one part. `run` returns whether the seed gave the case that it is about, which
 * at least one in `odds` must. */
static void try_seeds(int part, bool (*run)(void), uint32_t odds)
{
    const char *setting = getenv("PLAN_SEEDS");
    uint64_t count = setting ? strtoull(setting, NULL, 10) : SEEDS_PER_PART;
    uint64_t met = 0;
    for (uint64_t i = 0; i < count; i++) {
        set_scene(i * PARTS + (uint64_t)part);
        met += run();
    }
    ck_assert_uint_ge(met * odds, count);
}

/* --- Nothing else is lost --- */

/* Adds the inodes that a path can mean, going through the directories of any view. */
static void cover_path(struct set *covered, uint64_t directory, const char *path)
{
    if (strcmp(path, ".") == 0)
        (void)set_add(covered, FS_ROOT);
    for (int side = 0; side < SIDES; side++) {
        const struct listing *listing = &scene.sides[side];
        for (const struct entry *entry = listing->entries; entry < listing->end; entry++) {
            if (entry->parent != directory || entry->name != path[0])
                continue;
            if (path[1] == '\0')
                (void)set_add(covered, entry->ino);
            else
                cover_path(covered, entry->ino, path + 2);
        }
    }
}

static bool is_removed(uint64_t ino)
{
    return !entry_of(&scene.sides[SIDE_TRANSACTION], ino) ||
           !entry_of(&scene.sides[SIDE_LIVE], ino);
}

/* Adds all that has been in a covered directory or at a name of something covered, and the removed
 * directories above it. */
static void spread_cover(struct set *covered)
{
    for (bool has_grown = true; has_grown;) {
        has_grown = false;
        for (int i = 0; i < SIDE_SCRATCH * SIDE_SCRATCH; i++) {
            const struct listing *a = &scene.sides[i / SIDE_SCRATCH];
            const struct listing *b = &scene.sides[i % SIDE_SCRATCH];
            for (const struct entry *x = a->entries; x < a->end; x++)
                for (const struct entry *y = b->entries; y < b->end && set_has(covered, x->ino);
                     y++)
                    if (y->parent == x->ino || (y->parent == x->parent && y->name == x->name) ||
                        (y->ino == x->parent && i % SIDE_SCRATCH == SIDE_BASE &&
                         is_removed(y->ino)))
                        has_grown |= set_add(covered, y->ino) > 0;
        }
    }
}

/* Finds the inodes that a conflict or a step may decide on. Settling can uncover a cycle, which is
 * made of directories that have moved. */
static void find_covered(struct set *covered)
{
    struct buffer conflicts = {0};
    struct fs_conflict conflict;
    struct fs_step step;
    ck_ok(fs_conflicts(rig.fs, &(struct fs_merge){.transaction = scene.work}, &conflicts));
    for (size_t at = 0; fs_conflict_next(&conflicts, &at, &conflict);)
        for (int side = 0; side < SIDE_SCRATCH && conflict.kind != CONFLICT_ATTRIBUTES; side++)
            if (conflict.paths[side][0])
                (void)set_add(covered, entry_at(&scene.sides[side], conflict.paths[side])
                                           ? entry_at(&scene.sides[side], conflict.paths[side])->ino
                                           : FS_ROOT);
    for (size_t at = 0; fs_step_next(&scene.plan.steps, &at, &step);) {
        if (step.verb == VERB_TAKE || step.verb == VERB_KEEP)
            cover_path(covered, FS_ROOT, step.at.path);
        if (step.verb == VERB_TAKE)
            cover_path(covered, FS_ROOT, step.from.path);
    }
    const struct listing *base = &scene.sides[SIDE_BASE];
    for (const struct entry *was = base->entries; was < base->end && conflicts.length > 0; was++) {
        const struct entry *ours = entry_of(&scene.sides[SIDE_TRANSACTION], was->ino);
        const struct entry *theirs = entry_of(&scene.sides[SIDE_LIVE], was->ino);
        if (was->is_directory && ours && theirs && ours->parent != theirs->parent)
            (void)set_add(covered, was->ino);
    }
    buffer_free(&conflicts);
    spread_cover(covered);
}

static uint32_t count_names(const struct listing *listing, const struct entry *like)
{
    uint32_t count = 0;
    for (const struct entry *entry = listing->entries; entry < listing->end; entry++)
        count += entry->ino == like->ino && entry->name == like->name;
    return count;
}

/* A file that is not covered has the edit of either side, and both sides' changes to its names. */
static void expect_uncovered_kept(const struct set *covered)
{
    const struct listing *sides = scene.sides;
    for (int side = 0; side < SIDE_SCRATCH; side++) {
        for (const struct entry *entry = sides[side].entries; entry < sides[side].end; entry++) {
            if (entry->is_directory || set_has(covered, entry->ino))
                continue;
            const struct entry *was = entry_of(&sides[SIDE_BASE], entry->ino);
            const struct entry *is = entry_of(&scene.result, entry->ino);
            expect((was && was->state == entry->state) || (is && is->state == entry->state),
                   "an edit is lost:", entry->path);
            expect(count_names(&scene.result, entry) + count_names(&sides[SIDE_BASE], entry) ==
                       count_names(&sides[SIDE_TRANSACTION], entry) +
                           count_names(&sides[SIDE_LIVE], entry),
                   "a change of names is lost:", entry->path);
        }
    }
}

static bool merge_by_any_plan(void)
{
    struct set covered = {0};
    plan_at_random();
    scene.request.updates = below(2);
    find_covered(&covered);
    bool has_merged = merge() == 0;
    if (has_merged) {
        expect_uncovered_kept(&covered);
        rig_remount();
        expect(problems(false)[0] == '\0', "after a remount, fsck finds", problems(false));
        expect_view(scene.request.updates ? scene.work : LIVE_VIEW, &scene.result,
                    "a remount has changed");
    }
    set_free(&covered);
    return has_merged;
}

START_TEST(any_plan_gives_a_sound_tree_and_loses_only_what_it_covers)
{
    try_seeds(_i, merge_by_any_plan, 2);
}

/* --- Updates --- */

static bool update_and_commit(void)
{
    static struct listing direct;
    plan_at_random();
    int result = merge();
    if (result == 0)
        list_view(LIVE_VIEW, &direct);
    set_scene(scene.seed);
    plan_at_random();
    scene.request.updates = true;
    expect(merge() == result, "an update and a commit disagree", "");
    if (result < 0)
        return false;
    expect_view(scene.work, &direct, "an update differs from a commit at");
    ck_ok(fs_drop(rig.fs, scene.plan.scratch));
    if (below(2))
        change_at_random(&scene.random, scene.work, 4, false);
    list_view(scene.work, &direct);
    struct buffer orphans = {0};
    ck_ok(fs_list_orphans(rig.fs, LIVE_VIEW, &orphans));
    for (size_t i = 0; i < orphans.length / sizeof(uint64_t); i++)
        ck_ok(fs_reap(rig.fs, (struct fs_ref){LIVE_VIEW, ((const uint64_t *)orphans.data)[i]}));
    buffer_free(&orphans);
    expect(commit(scene.work) == 0, "the commit after an update fails", "");
    expect(problems(false)[0] == '\0', "after the commit, fsck finds", problems(false));
    expect_view(LIVE_VIEW, &direct, "the commit after an update differs at");
    return true;
}

START_TEST(update_and_commit_give_what_a_commit_gives)
{
    try_seeds(_i, update_and_commit, 2);
}

static bool change_after_giving_way(void)
{
    static struct listing live;
    add_step(VERB_KEEP, SIDE_LIVE, ".");
    scene.request.updates = true;
    expect(merge() == 0, "keeping all of one side fails", "");
    expect_same(&scene.result, &scene.sides[SIDE_LIVE], ".", "the live tree is not kept at");
    change_at_random(&scene.random, LIVE_VIEW, 6, false);
    list_view(LIVE_VIEW, &live);
    expect(commit(scene.work) == 0, "the copies that an update left conflict", "");
    expect(problems(false)[0] == '\0', "after the commit, fsck finds", problems(false));
    expect_view(LIVE_VIEW, &live, "a copy that an update left has overwritten");
    return true;
}

START_TEST(copies_that_an_update_leaves_are_no_changes)
{
    try_seeds(_i, change_after_giving_way, 1);
}

/* --- Each verb does what it says --- */

static bool follow_conflicts(void)
{
    enum fs_side side = pick_side();
    bool mixes_sides = below(2);
    int rounds = 0;
    if (below(2))
        add_step(below(2) ? VERB_BY_PATH : VERB_UNITE, SIDE_BASE, ".");
    for (; merge() < 0; rounds++) {
        struct buffer conflicts = {0};
        struct fs_conflict conflict;
        if (rounds == ROUNDS_MAX && mixes_sides)
            return false; /* two preferences can contradict each other */
        expect(rounds < ROUNDS_MAX, "the conflicts never end", "");
        ck_ok(fs_conflicts(rig.fs, &scene.request, &conflicts));
        for (size_t at = 0; fs_conflict_next(&conflicts, &at, &conflict);)
            add_step(VERB_PREFER, mixes_sides ? pick_side() : side, fs_conflict_path(&conflict));
        buffer_free(&conflicts);
    }
    return rounds > 0;
}

START_TEST(preferring_a_side_at_each_reported_path_ends_in_success)
{
    try_seeds(_i, follow_conflicts, 3);
}

static bool prefer_everywhere(void)
{
    enum fs_side side = pick_side();
    const struct listing *winner = &scene.sides[side];
    struct set covered = {0};
    find_covered(&covered);
    if (below(2))
        add_step(below(2) ? VERB_BY_PATH : VERB_UNITE, SIDE_BASE, ".");
    scene.request.prefer = side == SIDE_LIVE ? PREFER_LIVE : PREFER_TRANSACTION;
    expect(merge() == 0, "a preference everywhere fails", "");
    expect_uncovered_kept(&covered);
    set_free(&covered);
    for (const struct entry *entry = winner->entries; entry < winner->end; entry++)
        expect(entry->is_directory || entry_like(&scene.sides[SIDE_BASE], entry->state) ||
                   entry_like(&scene.result, entry->state),
               "the winner has lost its edit of", entry->path);
    return true;
}

START_TEST(preference_everywhere_succeeds_and_keeps_all_the_winners_edits)
{
    try_seeds(_i, prefer_everywhere, 1);
}

/* The path is a name in the root, so that no move of a directory can take it elsewhere. */
static bool keep_or_take(void)
{
    char path[] = {(char)('a' + below(4)), '\0'};
    struct fs_place from = pick_place(1 + below(SIDES - 1));
    const struct entry *file = entry_at(&scene.sides[from.side], from.path);
    enum fs_side side = pick_side();
    if (below(2))
        add_step(VERB_BY_PATH, SIDE_BASE, ".");
    if (file->is_directory && below(4) == 0)
        path[0] = '.';
    struct fs_step step = {file->is_directory ? VERB_KEEP : VERB_TAKE, {side, path}, from};
    ck_ok(fs_step_append(&scene.plan.steps, &step));
    scene.request.prefer = 1 + below(2);
    if (merge() < 0)
        return false;
    const struct entry *taken = entry_at(&scene.result, path);
    if (file->is_directory)
        expect_same(&scene.result, &scene.sides[side], path, "the side is not kept at");
    else
        expect(taken && taken->state == file->state, "the file is not taken to", path);
    return true;
}

START_TEST(kept_path_and_taken_file_come_out_as_their_side_has_them)
{
    try_seeds(_i, keep_or_take, 2);
}

static bool change_after_planning(void)
{
    struct fs_place place = pick_place(pick_side());
    struct view_id view = place.side == SIDE_LIVE ? LIVE_VIEW : scene.work;
    const struct entry *was = entry_at(&scene.sides[place.side], place.path);
    add_step(VERB_GUARD, place.side, place.path);
    scene.request.prefer = PREFER_LIVE;
    expect(fs_preview_merge(rig.fs, &scene.request, NULL) == 0, "a guard fails early", "");
    change_at_random(&scene.random, view, 4, false);
    list_view(view, &scene.result);
    const struct entry *is = entry_at(&scene.result, place.path);
    if (is && is->ino == was->ino && is->state == was->state)
        return false;
    expect(fs_preview_merge(rig.fs, &scene.request, NULL) == -ERESTART, "a guard misses", "");
    return true;
}

START_TEST(guard_notices_any_change_of_its_path)
{
    try_seeds(_i, change_after_planning, 5);
}

void add_plan_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, end_scene);
    tcase_add_loop_test(tests, any_plan_gives_a_sound_tree_and_loses_only_what_it_covers, 0, PARTS);
    tcase_add_loop_test(tests, update_and_commit_give_what_a_commit_gives, 0, PARTS);
    tcase_add_loop_test(tests, copies_that_an_update_leaves_are_no_changes, 0, PARTS);
    tcase_add_loop_test(tests, preferring_a_side_at_each_reported_path_ends_in_success, 0, PARTS);
    tcase_add_loop_test(tests, preference_everywhere_succeeds_and_keeps_all_the_winners_edits, 0,
                        PARTS);
    tcase_add_loop_test(tests, kept_path_and_taken_file_come_out_as_their_side_has_them, 0, PARTS);
    tcase_add_loop_test(tests, guard_notices_any_change_of_its_path, 0, PARTS);
}
