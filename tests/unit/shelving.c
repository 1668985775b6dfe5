/* Shelved transactions: what they keep, and when they go. */
#include "tests/unit/rig.h"

#define PIECE (128 * KIB)

static void start(void)
{
    rig_start();
    ck_ok(fs_keep_history(rig.fs));
}

static struct view_id shelve_noise(const char *name, uint64_t length)
{
    struct view_id work = begin(name);
    put_noise(work, "noise", 1, length);
    ck_ok(fs_shelve(rig.fs, work));
    return work;
}

static bool is_shelved(const char *name)
{
    return fs_find_shelved(rig.fs, name, &(struct view_info){0}) == 0;
}

static bool is_interrupted(const char *name)
{
    struct view_info info;
    ck_ok(fs_find_view(rig.fs, VIEW_TRANSACTION, name, &info));
    return info.interrupted;
}

static uint64_t features(void)
{
    struct superblock super;
    ck_ok(superblock_load(&rig.disk->backing, &super, &(struct error){0}));
    return super.features;
}

START_TEST(shelved_work_frees_its_name_is_read_only_and_comes_back)
{
    struct view_id work = begin("job");
    put(work, "f", "two hours");
    ck_assert_uint_eq(features(), 0);
    ck_ok(fs_shelve(rig.fs, work));
    ck_assert_uint_eq(features(), FLASH_FEATURE_SHELVING);
    ck_assert_int_eq(try_write(at(work, "f"), 0, "x", 1), -EROFS);
    ck_assert_int_eq(commit(work), -EROFS);
    ck_assert_int_eq(roll_back(work), -EINVAL);
    struct view_id other = begin("job");
    rig_remount();
    ck_assert_int_eq(fs_reopen(rig.fs, work), -EEXIST);
    ck_ok(fs_drop(rig.fs, other));
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "(absent)");
    ck_ok(fs_reopen(rig.fs, work));
    ck_assert(!is_shelved("job"));
    ck_ok(commit(work));
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "two hours");
    ck_assert_str_eq(problems(false), "");
}

START_TEST(name_means_the_work_that_was_shelved_last_even_if_the_clock_goes_back)
{
    struct view_id first = shelve_noise("job", 0);
    shelve_noise("job", 0);
    rig.env.now_ns -= NS_PER_MINUTE;
    ck_ok(fs_reopen(rig.fs, first));
    ck_ok(fs_shelve(rig.fs, first));
    rig_remount();
    struct view_info info;
    ck_ok(fs_find_shelved(rig.fs, "job", &info));
    ck_assert_uint_eq(info.id.number, first.number);
}

START_TEST(crash_interrupts_open_and_reopened_work_but_not_shelved_work)
{
    struct view_id work = shelve_noise("job", 0);
    struct view_id lost = begin("open");
    ck_ok(fs_sync(rig.fs));
    rig_crash(1);
    ck_ok(rig_open(LOG_WRITE));
    ck_ok(fs_reopen(rig.fs, work));
    rig_remount();
    ck_assert(!is_interrupted("job"));
    ck_assert(is_interrupted("open"));

    ck_ok(fs_shelve(rig.fs, work));
    ck_ok(fs_shelve(rig.fs, lost));
    rig_remount();
    ck_ok(fs_reopen(rig.fs, work));
    ck_ok(fs_sync(rig.fs));
    rig_crash(2);
    ck_ok(rig_open(LOG_WRITE));
    ck_ok(fs_reopen(rig.fs, lost));
    ck_assert(is_interrupted("job"));
    ck_assert(is_interrupted("open"));
}

START_TEST(shelved_work_and_its_base_count_as_history_until_it_is_reopened)
{
    uint64_t empty = status().used_bytes;
    put_noise(LIVE_VIEW, "old", 2, 2 * PIECE);
    struct view_id work = shelve_noise("job", 4 * PIECE);
    remove_path(LIVE_VIEW, "old");
    store_collect(rig.store);
    ck_assert_uint_lt(status().used_bytes, empty + PIECE / 2);
    ck_assert_uint_ge(status().history_bytes, 6 * PIECE);
    ck_assert_uint_ge(fs_view_bytes(rig.fs, work), 4 * PIECE);
    ck_ok(fs_reopen(rig.fs, work));
    store_collect(rig.store);
    ck_assert_uint_ge(status().used_bytes, empty + 6 * PIECE);
    ck_assert_ptr_null(store_check(rig.store));
}

START_TEST(shelved_work_is_exempt_from_the_tenth_for_a_day_and_the_latest_for_good)
{
    uint64_t fifth = status().capacity_bytes / 5 / PIECE * PIECE;
    shelve_noise("first", fifth);
    shelve_noise("second", fifth);
    put(LIVE_VIEW, "f", "text");
    rig_wait(NS_PER_MINUTE);
    struct view_info point;
    ck_ok(fs_find_point(rig.fs, "1", &point)); /* no point was dropped in their place */
    ck_assert(is_shelved("first"));
    rig.env.now_ns += NS_PER_DAY;
    put(LIVE_VIEW, "f", "more");
    rig_wait(NS_PER_MINUTE);
    ck_assert(!is_shelved("first"));
    ck_assert(is_shelved("second"));
}

START_TEST(shelved_work_yields_to_a_write_oldest_first_and_says_so)
{
    uint64_t third = status().capacity_bytes / 3 / PIECE * PIECE;
    shelve_noise("first", third);
    struct view_id second = shelve_noise("second", third);
    put_noise(LIVE_VIEW, "large", 2, third + third / 2);
    ck_assert(!is_shelved("first"));
    ck_assert_ptr_nonnull(strstr(rig.env.last_message, "first has yielded"));
    ck_ok(check_noise(at(second, "noise"), 1, 0, third));
    ck_ok(fs_drop_history(rig.fs));
    ck_assert(!is_shelved("second"));
}

START_TEST(oldest_of_more_than_a_thousand_goes)
{
    shelve_noise("first", 0);
    shelve_noise("second", 0);
    for (int i = 0; i < 999; i++)
        ck_ok(fs_shelve(rig.fs, begin("more")));
    rig_idle();
    ck_assert(!is_shelved("first"));
    ck_assert(is_shelved("second"));
}

START_TEST(sealed_transaction_takes_no_change_but_can_be_committed)
{
    struct view_id work = begin("job");
    put(work, "f", "shown");
    ck_ok(fs_seal(rig.fs, work, true));
    ck_assert_int_eq(try_write(at(work, "f"), 0, "x", 1), -EROFS);
    ck_assert_int_eq(try_make(work, "g", S_IFREG), -EROFS);
    ck_ok(commit(work));
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "shown");
}

void add_shelving_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, rig_stop);
    tcase_add_test(tests, shelved_work_frees_its_name_is_read_only_and_comes_back);
    tcase_add_test(tests, name_means_the_work_that_was_shelved_last_even_if_the_clock_goes_back);
    tcase_add_test(tests, crash_interrupts_open_and_reopened_work_but_not_shelved_work);
    tcase_add_test(tests, shelved_work_and_its_base_count_as_history_until_it_is_reopened);
    tcase_add_test(tests, shelved_work_is_exempt_from_the_tenth_for_a_day_and_the_latest_for_good);
    tcase_add_test(tests, shelved_work_yields_to_a_write_oldest_first_and_says_so);
    tcase_add_test(tests, oldest_of_more_than_a_thousand_goes);
    tcase_add_test(tests, sealed_transaction_takes_no_change_but_can_be_committed);
}
