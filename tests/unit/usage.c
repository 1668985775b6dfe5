/* What 'vofs du' measures. */
#include "tests/unit/inventory.h"

static void assert_near(uint64_t measured, uint64_t reported, uint64_t margin)
{
    ck_assert_uint_le(max_u64(measured, reported) - min_u64(measured, reported), margin);
}

START_TEST(usage_adds_up_to_the_status)
{
    struct random random = {(uint64_t)_i};
    struct view_id views[4] = {0};
    bool rolls_back = _i % 2;
    ck_ok(fs_keep_history(rig.fs));
    change_much(&random, LIVE_VIEW, 200);
    for (size_t i = 0; i < COUNT_OF(views); i++) {
        views[i] = (i % 2 ? begin : snapshot)((char[]){(char)('a' + i), '\0'});
        change_much(&random, i % 2 ? views[i] : LIVE_VIEW, 150);
        change_much(&random, LIVE_VIEW, 150);
        rig_wait(11 * NS_PER_S);
        if (rolls_back && random_one_in(&random, 2))
            ck_ok(roll_back(views[0]));
    }
    if (random_one_in(&random, 2))
        ck_ok(fs_shelve(rig.fs, views[1]));
    rig_remount();
    rig_idle();
    struct fs_usage usage;
    struct store_holdings holdings;
    uint64_t sums[HOLDER_KINDS] = {0};
    ck_ok(fs_measure_usage(rig.fs, &(struct path_pattern){"", ""}, &usage));
    ck_ok(fs_holdings(rig.fs, &holdings));
    const struct fs_usage_row *rows = usage.rows.data;
    for (size_t i = 0; i < usage.rows.length / sizeof *rows; i++)
        sums[rows[i].kind] += rows[i].bytes;
    ck_assert_mem_eq(sums, usage.bytes, sizeof sums);
    /* Where the versions fork, the status only estimates which kind holds a byte. After a rollback
     * it can be far off between snapshots and transactions. */
    if (!rolls_back)
        assert_near(sums[HELD_BY_SNAPSHOT], holdings.snapshot_bytes, 4 * KIB);
    assert_near(sums[HELD_BY_SNAPSHOT] + sums[HELD_BY_TRANSACTION],
                holdings.snapshot_bytes + holdings.transaction_bytes, 4 * KIB);
    assert_near(sums[HELD_BY_HISTORY], status().history_bytes, 4 * KIB);
    assert_near(sums[HELD_BY_LIVE] + sums[HELD_BY_SNAPSHOT] + sums[HELD_BY_TRANSACTION],
                status().used_bytes, 16 * KIB); /* for the store's own facts */
    fs_usage_free(&usage);
}

void add_usage_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, rig_start, rig_stop);
    tcase_add_loop_test(tests, usage_adds_up_to_the_status, 0, 30);
}
