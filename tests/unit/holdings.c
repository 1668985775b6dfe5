/* The figures for the space that restore points, snapshots and transactions hold. */
#include "tests/unit/points.h"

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

static void assert_about(uint64_t bytes, uint64_t expected)
{
    ck_assert_uint_ge(bytes, expected);
    ck_assert_uint_le(bytes, expected + PIECE / 8);
}

static struct store_holdings holdings(void)
{
    struct store_holdings now;
    store_collect(rig.store);
    ck_ok(fs_holdings(rig.fs, &now));
    return now;
}

/* df counts history_bytes as free, so the figure must not be too high. It leaves out the points'
 * own facts. */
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

/* The live tree loses the file by a deletion, or by a rollback. */
START_TEST(transaction_is_charged_with_what_its_base_alone_holds)
{
    struct view_id empty = newest_view().id;
    put_noise(LIVE_VIEW, "f", 1, 2 * PIECE);
    struct view_id shares = snapshot("shares");
    struct view_id work = begin("work");
    put_noise(work, "new", 2, PIECE);
    if (_i)
        ck_ok(roll_back(empty));
    else
        remove_path(LIVE_VIEW, "f");
    assert_about(holdings().snapshot_bytes, 2 * PIECE);
    assert_about(holdings().transaction_bytes, PIECE);
    assert_about(fs_view_bytes(rig.fs, work), PIECE);
    ck_ok(fs_drop(rig.fs, shares));
    ck_assert_uint_eq(holdings().snapshot_bytes, 0);
    assert_about(holdings().transaction_bytes, 3 * PIECE);
    assert_about(fs_view_bytes(rig.fs, work), 3 * PIECE);
    snapshot("later");
    ck_assert_uint_eq(holdings().snapshot_bytes, 0);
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
    assert_about(holdings().snapshot_bytes, 3 * PIECE);
    assert_about(holdings().transaction_bytes, 3 * PIECE);
    ck_ok(fs_drop(rig.fs, first));
    store_collect(rig.store);
    assert_about(fs_view_bytes(rig.fs, second), 2 * PIECE);
}

void add_holdings_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start_with_history, rig_stop);
    tcase_add_loop_test(tests, history_bytes_are_what_dropping_the_points_frees, 0, 30);
    tcase_add_loop_test(tests, transaction_is_charged_with_what_its_base_alone_holds, 0, 2);
    tcase_add_test(tests, each_view_is_charged_with_what_only_it_holds);
}
