/* Restore points: when they come and go, and the space that they are said to hold. */
#include "base/instant.h"
#include "tests/unit/rig.h"

#define PIECE (128 * KIB)

static void start(void)
{
    rig_start();
    ck_ok(fs_keep_history(rig.fs));
}

static uint32_t count_points(void)
{
    uint32_t count = 0;
    for (struct view_info view = {0}; fs_next_view(rig.fs, view.id, &view) == 0;)
        count += view.kind == VIEW_POINT;
    return count;
}

static struct view_id point_at(int64_t ns)
{
    struct view_info view;
    ck_ok(fs_find_point(rig.fs, instant_format(ns, true).text, &view));
    return view.id;
}

static struct view_info newest_view(void)
{
    struct view_info view = {0};
    while (fs_next_view(rig.fs, view.id, &view) == 0)
        continue;
    return view;
}

static void pass_seconds(int seconds)
{
    for (int i = 0; i < seconds; i++) {
        rig.env.now_ns += NS_PER_S;
        while (store_maintain(rig.store) == 0)
            continue;
    }
}

static void replace_noise(struct view_id view, const char *path, uint64_t seed, uint64_t length)
{
    if (strcmp(get(view, path), "(absent)") != 0)
        remove_path(view, path);
    put_noise(view, path, seed, length);
}

START_TEST(point_comes_every_ten_seconds_of_change_and_never_while_idle)
{
    for (int second = 0; second < 50; second++) {
        put(LIVE_VIEW, "f", "busy");
        pass_seconds(1);
    }
    ck_assert_uint_eq(count_points(), 1 + 5);
    pass_seconds(100);
    rig_remount();
    ck_ok(fs_keep_history(rig.fs));
    ck_assert_uint_eq(count_points(), 1 + 5);
    rig_idle();
    ck_assert_int_lt(store_maintain(rig.store), 0);
}

START_TEST(time_gives_the_state_that_had_come_about_by_then)
{
    put(LIVE_VIEW, "f", "first");
    int64_t after_first = rig.env.now_ns + NS_PER_S;
    pass_seconds(20);
    put(LIVE_VIEW, "f", "second");
    int64_t after_second = rig.env.now_ns;
    rig_remount();
    put(LIVE_VIEW, "f", "third");
    ck_assert_str_eq(get(point_at(after_first), "f"), "first");
    ck_assert_str_eq(get(point_at(after_second), "f"), "second");
    ck_assert_uint_eq(point_at(rig.env.now_ns).number, LIVE_VIEW.number);
    ck_assert_int_eq(fs_find_point(rig.fs, "1969-01-01", &(struct view_info){0}), -ERANGE);
    struct view_id named = snapshot("1969-01-01");
    struct view_info found;
    ck_ok(fs_find_point(rig.fs, "1969-01-01", &found));
    ck_assert_uint_eq(found.id.number, named.number);
}

START_TEST(points_thin_out_with_age)
{
    enum {
        POINTS = 3000
    };
    for (int i = 0; i < POINTS; i++) {
        put(LIVE_VIEW, "f", "busy");
        pass_seconds(10);
    }
    ck_assert(count_points() > 30 && count_points() < 120);
    int64_t last_ns = 0;
    for (struct view_info view = {0}; fs_next_view(rig.fs, view.id, &view) == 0;) {
        if (last_ns != 0)
            ck_assert_int_le(view.created_ns - last_ns,
                             11 * NS_PER_S + (rig.env.now_ns - last_ns) / 8);
        last_ns = view.created_ns;
    }
}

START_TEST(history_keeps_to_a_tenth_of_the_store)
{
    for (uint64_t seed = 1; seed < 30; seed++) {
        replace_noise(LIVE_VIEW, "f", seed, PIECE);
        pass_seconds(11);
        ck_assert_uint_le(status().history_bytes, status().capacity_bytes / 10);
    }
    ck_assert_uint_ge(status().history_bytes, status().capacity_bytes / 10 - 2 * PIECE);
}

/* Deletes a large file by a commit. Returns the point before that. */
static struct view_id commit_removal(const char *path)
{
    struct view_id work = begin("work");
    remove_path(work, path);
    ck_ok(commit(work));
    struct view_id before = newest_view().id;
    ck_ok(fs_reap(rig.fs, (struct fs_ref){LIVE_VIEW, at(before, path).ino}));
    return before;
}

START_TEST(point_of_the_last_commit_is_exempt_yields_last_and_says_so)
{
    put_noise(LIVE_VIEW, "large", 1, 3 * MIB);
    struct view_id before = commit_removal("large");
    for (uint64_t seed = 1; seed < 4; seed++) {
        replace_noise(LIVE_VIEW, "f", seed, PIECE);
        pass_seconds(11);
    }
    ck_assert_uint_eq(count_points(), 5);
    ck_assert_uint_le(status().used_bytes, 2 * PIECE);
    ck_ok(check_noise(at(before, "large"), 1, 0, 3 * MIB));

    struct view_info lapsed;
    ck_ok(try_make(LIVE_VIEW, "filler", S_IFREG));
    static uint8_t noise[16 * KIB];
    random_fill(&(struct random){1}, noise, sizeof noise);
    while (fs_describe_view(rig.fs, before, &lapsed) == 0) {
        ck_assert(!fs_lapse(rig.fs, 0, &lapsed, &(int64_t){0}));
        ck_ok(try_write(at(LIVE_VIEW, "filler"), FS_APPEND, noise, sizeof noise));
    }
    ck_assert_uint_eq(count_points(), 0);
    rig_remount();
    ck_assert(fs_lapse(rig.fs, 0, &lapsed, &(int64_t){0}));
    ck_assert_str_eq(lapsed.name, "work");
    ck_ok(fs_keep_history(rig.fs));
    ck_ok(commit(begin("next")));
    ck_assert(!fs_lapse(rig.fs, 0, &lapsed, &(int64_t){0}));
}

START_TEST(older_point_goes_only_for_what_the_exempt_one_does_not_hold)
{
    put_noise(LIVE_VIEW, "large", 1, 2 * MIB);
    put_noise(LIVE_VIEW, "f", 2, _i ? 2 * MIB : PIECE);
    pass_seconds(11);
    struct view_id older = newest_view().id;
    remove_path(LIVE_VIEW, "f");
    struct view_id exempt = commit_removal("large");
    pass_seconds(11);
    ck_assert_int_eq(fs_describe_view(rig.fs, older, &(struct view_info){0}), _i ? -ENOENT : 0);
    ck_ok(check_noise(at(exempt, "large"), 1, 0, 2 * MIB));
}

START_TEST(restore_leaves_the_point_of_the_last_commit_exempt)
{
    put(LIVE_VIEW, "small", "wanted back");
    put_noise(LIVE_VIEW, "large", 1, 3 * MIB);
    struct view_id before = commit_removal("large");
    remove_path(LIVE_VIEW, "small");
    struct view_id transaction;
    ck_ok(fs_prepare_restore(rig.fs, before, "small", true, &transaction));
    ck_ok(commit(transaction));
    pass_seconds(11);
    ck_ok(check_noise(at(before, "large"), 1, 0, 3 * MIB));
}

START_TEST(restore_that_does_not_fit_keeps_its_source)
{
    struct view_id empty = newest_view().id;
    put_noise(LIVE_VIEW, "only copy", 1, 4 * MIB);
    ck_ok(roll_back(empty));
    struct view_id source = newest_view().id;
    ck_ok(fs_pin(rig.fs, source, true));
    ck_assert_int_eq(fs_prepare_restore(rig.fs, source, "only copy", true, &(struct view_id){0}),
                     -ENOSPC);
    ck_ok(fs_pin(rig.fs, source, false));
    ck_ok(roll_back(source));
    ck_ok(check_noise(at(LIVE_VIEW, "only copy"), 1, 0, 4 * MIB));
}

START_TEST(crash_during_a_restore_leaves_nothing_behind)
{
    put_noise(LIVE_VIEW, "f", 1, PIECE);
    struct view_id source = snapshot("source");
    remove_path(LIVE_VIEW, "f");
    ck_ok(fs_prepare_restore(rig.fs, source, "f", true, &(struct view_id){0}));
    ck_ok(fs_sync(rig.fs));
    rig_crash(1);
    ck_ok(rig_open(LOG_WRITE));
    ck_assert_uint_eq(newest_view().id.number, source.number);
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "(absent)");
}

static uint64_t held_after_collection(void)
{
    store_collect(rig.store);
    struct store_status now = status();
    return now.used_bytes + now.history_bytes;
}

static void change_at_random(struct random *random, struct view_id view)
{
    static uint8_t noise[24 * KIB];
    char name[] = {(char)('a' + random_below(random, 4)), '\0'};
    random_fill(random, noise, sizeof noise);
    (void)try_make(view, name, S_IFREG);
    if (random_one_in(random, 8))
        remove_path(view, name);
    else
        ck_ok(try_write(at(view, name), random_below(random, 16) * KIB * 4, noise,
                        1 + random_below(random, sizeof noise)));
}

/* The figure must not be more than the truth, as df counts it as free. Facts are left out of it. */
START_TEST(history_bytes_are_what_dropping_the_points_frees)
{
    struct random random = {(uint64_t)_i};
    struct view_id kept = snapshot("kept");
    for (int step = 0; step < 60; step++) {
        uint32_t roll = random_below(&random, 12);
        struct view_id view = roll == 0 ? begin("work") : LIVE_VIEW;
        change_at_random(&random, view);
        if (roll == 0)
            ck_ok(commit(view));
        if (roll == 1) {
            ck_ok(fs_drop(rig.fs, kept));
            kept = snapshot("kept");
        }
        if (roll == 2)
            ck_ok(roll_back(kept));
        if (roll > 8)
            pass_seconds(11);
    }
    uint64_t before = held_after_collection();
    uint64_t said = status().history_bytes;
    uint64_t fact_bytes = count_points() * KIB * 2;
    ck_assert_pstr_eq(store_check(rig.store), NULL);
    ck_ok(fs_drop_history(rig.fs));
    uint64_t freed = before - held_after_collection();
    ck_assert_uint_gt(said, 0);
    ck_assert_uint_le(said, freed + fact_bytes);
    ck_assert_uint_le(freed, said + fact_bytes);
}

static void assert_about(uint64_t bytes, uint64_t expected)
{
    ck_assert_uint_ge(bytes, expected);
    ck_assert_uint_le(bytes, expected + PIECE / 8);
}

START_TEST(each_view_is_charged_with_what_only_it_holds)
{
    put_noise(LIVE_VIEW, "shared", 1, 2 * PIECE);
    put_noise(LIVE_VIEW, "own", 2, PIECE);
    struct view_id first = snapshot("first");
    remove_path(LIVE_VIEW, "own");
    pass_seconds(11);
    struct view_id second = snapshot("second");
    remove_path(LIVE_VIEW, "shared");
    struct view_id work = begin("work");
    put_noise(work, "new", 3, 3 * PIECE);
    store_collect(rig.store);
    assert_about(fs_view_bytes(rig.fs, first), PIECE);
    assert_about(fs_view_bytes(rig.fs, second), 0);
    assert_about(fs_view_bytes(rig.fs, work), 3 * PIECE);
    assert_about(fs_status(rig.fs, true).holdings.snapshot_bytes, 3 * PIECE);
    assert_about(fs_status(rig.fs, true).holdings.transaction_bytes, 3 * PIECE);
    ck_ok(fs_drop(rig.fs, first));
    store_collect(rig.store);
    assert_about(fs_view_bytes(rig.fs, second), 2 * PIECE);
}

void add_history_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, rig_stop);
    tcase_add_test(tests, point_comes_every_ten_seconds_of_change_and_never_while_idle);
    tcase_add_test(tests, time_gives_the_state_that_had_come_about_by_then);
    tcase_add_test(tests, points_thin_out_with_age);
    tcase_add_test(tests, history_keeps_to_a_tenth_of_the_store);
    tcase_add_test(tests, point_of_the_last_commit_is_exempt_yields_last_and_says_so);
    tcase_add_loop_test(tests, older_point_goes_only_for_what_the_exempt_one_does_not_hold, 0, 2);
    tcase_add_test(tests, restore_leaves_the_point_of_the_last_commit_exempt);
    tcase_add_test(tests, restore_that_does_not_fit_keeps_its_source);
    tcase_add_test(tests, crash_during_a_restore_leaves_nothing_behind);
    tcase_add_loop_test(tests, history_bytes_are_what_dropping_the_points_frees, 0, 30);
    tcase_add_test(tests, each_view_is_charged_with_what_only_it_holds);
}
