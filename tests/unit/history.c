/* Restore points: when the store makes them, and when it drops them. */
#include "tests/unit/points.h"

#include <stdio.h>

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

START_TEST(history_keeps_to_a_tenth_of_the_store_after_a_day)
{
    for (uint64_t seed = 1; seed < 16; seed++) {
        replace_noise(LIVE_VIEW, "f", seed, PIECE);
        pass_seconds(11);
    }
    pass_hours(23);
    ck_assert_uint_ge(status().history_bytes, 14 * PIECE);
    pass_hours(2);
    ck_assert_uint_le(status().history_bytes, status().capacity_bytes / 10);
    ck_assert_uint_ge(status().history_bytes, status().capacity_bytes / 10 - 2 * PIECE);
}

START_TEST(deletion_can_be_undone_for_a_day_however_old_and_large_the_file)
{
    struct view_id before = delete_old_file(_i ? 9 : 2);
    for (int hour = 0; hour < 23; hour++) {
        put(LIVE_VIEW, "small", "work goes on");
        pass_hours(1);
    }
    ck_ok(check_noise(at(before, "large"), 1, 0, MIB));
    pass_hours(3);
    ck_assert(!is_kept(before));
}

START_TEST(large_deletion_does_not_push_out_old_points_that_hold_little)
{
    put(LIVE_VIEW, "small", "first");
    pass_seconds(11);
    struct view_id old = newest_view().id;
    put(LIVE_VIEW, "small", "second");
    delete_old_file(5);
    pass_hours(1);
    ck_assert_str_eq(get(old, "small"), "first");
}

START_TEST(recent_point_yields_to_writes_that_the_groomer_pays_for)
{
    static uint8_t noise[4 * KIB];
    struct random random = {1};
    uint64_t blocks = status().capacity_bytes / 10 / sizeof noise;
    put_noise(LIVE_VIEW, "busy", 2, blocks * sizeof noise);
    struct view_id before = delete_old_file(_i ? 8 : 4);
    for (uint64_t i = 0; i < 30 * blocks; i++) {
        random_fill(&random, noise, sizeof noise);
        ck_ok(try_write(at(LIVE_VIEW, "busy"),
                        random_below(&random, (uint32_t)blocks) * sizeof noise, noise,
                        sizeof noise));
        while (store_maintain(rig.store) == 0)
            continue;
    }
    ck_assert(is_kept(before) == !_i);
}

/* Deleting adds tombstones, which takes a store that is full of history past its budget. */
START_TEST(store_that_is_full_of_history_loses_no_point_to_small_things)
{
    enum {
        FILES = 300
    };
    static uint8_t noise[4 * KIB];
    char name[16];
    for (int i = 0; i < FILES; i++) {
        snprintf(name, sizeof name, "%d", i);
        put(LIVE_VIEW, name, "small");
    }
    put(LIVE_VIEW, "filler", "");
    random_fill(&(struct random){1}, noise, sizeof noise);
    while (status().used_bytes + 3 * sizeof noise < status().capacity_bytes)
        ck_ok(try_write(at(LIVE_VIEW, "filler"), FS_APPEND, noise, sizeof noise));
    pass_seconds(11);
    struct view_id full = newest_view().id;
    remove_path(LIVE_VIEW, "filler");
    for (int i = 0; i < FILES / 2; i++) {
        snprintf(name, sizeof name, "%d", i);
        remove_path(LIVE_VIEW, name);
    }
    pass_seconds(11);
    struct view_id halved = newest_view().id;
    ck_assert_uint_gt(halved.number, full.number);

    ck_ok(commit(begin("idle")));
    put(LIVE_VIEW, "small", "fitted before the deletion too");
    remove_path(LIVE_VIEW, "299");
    struct fs_changes changes = {0};
    struct fs_attr attr;
    ck_ok(fs_rollback(rig.fs, halved, true, &changes));
    fs_changes_free(&changes);
    ck_ok(fs_getattr(rig.fs, at(LIVE_VIEW, "299"), &attr));
    ck_assert_int_eq(attr.changed.tv_sec, rig.env.now_ns / NS_PER_S);
    ck_assert(is_kept(full));
}

static void fill_store(void)
{
    static uint8_t noise[16 * KIB];
    put(LIVE_VIEW, "filler", "");
    random_fill(&(struct random){1}, noise, sizeof noise);
    while (try_write(at(LIVE_VIEW, "filler"), FS_APPEND, noise, sizeof noise) == 0)
        continue;
}

START_TEST(filling_the_store_costs_no_point_that_holds_next_to_nothing)
{
    put(LIVE_VIEW, "f", "first");
    pass_seconds(11);
    struct view_id first = newest_view().id;
    put(LIVE_VIEW, "f", "second");
    fill_store();
    ck_assert_str_eq(get(first, "f"), "first");
}

START_TEST(commit_of_nothing_makes_no_point)
{
    struct view_id work = begin("work");
    put(work, "f", "changed");
    ck_ok(commit(work));
    uint32_t points = count_points();
    ck_ok(commit(begin("idle")));
    rig_remount();
    struct view_info undo;
    ck_assert_uint_eq(count_points(), points + 1); /* the unmount made one */
    ck_ok(fs_find_undo(rig.fs, CAUSE_COMMIT, &undo));
    ck_assert_str_eq(undo.name, "work");
    ck_assert_int_eq(fs_find_view(rig.fs, VIEW_TRANSACTION, "idle", &undo), -ENOENT);
}

/* If freeing the file counted as a change to the live tree, the commit would renew mtimes, and the
 * next build would start over. */
START_TEST(freeing_a_deleted_file_does_not_oppose_a_transaction)
{
    uint64_t orphan;
    put(LIVE_VIEW, "deleted", "");
    ck_ok(fs_remove(rig.fs, at(LIVE_VIEW, ""), "deleted", false, &orphan));
    struct view_id work = begin("work");
    put(work, "product", "built");
    ck_ok(fs_reap(rig.fs, (struct fs_ref){LIVE_VIEW, orphan}));
    if (_i)
        put(LIVE_VIEW, "other", "a real change");
    struct buffer renewed = {0};
    ck_ok(fs_renew_for_commit(rig.fs, work, &renewed));
    ck_assert((renewed.length > 0) == _i);
    buffer_free(&renewed);
    ck_ok(commit(work));
    ck_assert_str_eq(problems(false), "");
}

/* Deletes a file through a commit, and returns the restore point from before that commit. */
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
    pass_hours(26);
    ck_assert_uint_eq(count_points(), 5);
    ck_assert_uint_le(status().used_bytes, 2 * PIECE);
    ck_ok(check_noise(at(before, "large"), 1, 0, 3 * MIB));

    struct view_info expired;
    ck_ok(try_make(LIVE_VIEW, "filler", S_IFREG));
    static uint8_t noise[16 * KIB];
    random_fill(&(struct random){1}, noise, sizeof noise);
    while (fs_describe_view(rig.fs, before, &expired) == 0) {
        ck_assert(!fs_expired_point(rig.fs, 0, &expired, &(int64_t){0}));
        ck_ok(try_write(at(LIVE_VIEW, "filler"), FS_APPEND, noise, sizeof noise));
    }
    ck_assert_uint_eq(count_points(), 0);
    rig_remount();
    ck_assert(fs_expired_point(rig.fs, 0, &expired, &(int64_t){0}));
    ck_assert_str_eq(expired.name, "work");
    ck_ok(fs_keep_history(rig.fs));
    struct view_id next = begin("next");
    remove_path(next, "f");
    ck_ok(commit(next));
    ck_assert(!fs_expired_point(rig.fs, 0, &expired, &(int64_t){0}));
}

START_TEST(older_point_goes_only_for_what_the_exempt_one_does_not_hold)
{
    put_noise(LIVE_VIEW, "large", 1, 2 * MIB);
    put_noise(LIVE_VIEW, "f", 2, _i ? 2 * MIB : PIECE);
    pass_seconds(11);
    struct view_id older = newest_view().id;
    remove_path(LIVE_VIEW, "f");
    struct view_id exempt = commit_removal("large");
    pass_hours(26);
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
    ck_ok(prepare_restore(before, "small", true, &transaction));
    ck_ok(commit(transaction));
    pass_hours(26);
    ck_ok(check_noise(at(before, "large"), 1, 0, 3 * MIB));
}

START_TEST(restore_that_does_not_fit_costs_no_point)
{
    struct view_id empty = newest_view().id;
    put_noise(LIVE_VIEW, "only copy", 1, 4 * MIB);
    ck_ok(roll_back(empty));
    struct view_id source = newest_view().id;
    uint32_t points = count_points();
    ck_ok(fs_pin(rig.fs, source, true));
    ck_assert_int_eq(prepare_restore(source, "only copy", true, &(struct view_id){0}), -ENOSPC);
    ck_assert_uint_eq(count_points(), points);
    ck_ok(fs_pin(rig.fs, source, false));
    ck_ok(roll_back(source));
    ck_ok(check_noise(at(LIVE_VIEW, "only copy"), 1, 0, 4 * MIB));
}

START_TEST(restore_needs_no_room_for_a_file_that_was_rewritten_as_it_was)
{
    uint64_t length = status().capacity_bytes * 2 / 5 / PIECE * PIECE;
    static uint8_t block[STORE_BLOCK_BYTES];
    put_noise(LIVE_VIEW, "large", 1, length);
    put(LIVE_VIEW, "small", "wanted back");
    struct view_id source = snapshot("source");
    for (uint64_t offset = 0; offset < length; offset += sizeof block) {
        make_noise(1, offset, block);
        ck_ok(try_write(at(LIVE_VIEW, "large"), offset, block, sizeof block));
    }
    put(LIVE_VIEW, "small", "changed");
    struct view_id transaction;
    ck_ok(prepare_restore(source, "", false, &transaction));
    ck_ok(commit(transaction));
    ck_assert_str_eq(get(LIVE_VIEW, "small"), "wanted back");
}

START_TEST(other_points_do_not_yield_in_vain_for_one_that_is_being_read)
{
    struct view_id read = delete_old_file(5);
    struct view_id other = newest_view().id;
    fs_count_reader(rig.fs, read, true);
    fill_store();
    ck_assert(is_kept(read) && is_kept(other));
}

START_TEST(point_that_is_being_read_does_not_keep_a_full_store_from_deleting)
{
    enum {
        FILES = 2000
    };
    char name[FS_NAME_MAX + 1];
    for (int i = 0; i < FILES; i++) {
        snprintf(name, sizeof name, "%0230d", i);
        put(LIVE_VIEW, name, "");
    }
    struct view_id kept = snapshot("kept");
    for (int round = 0; round < 2; round++) {
        for (int i = 0; i < FILES; i++) {
            snprintf(name, sizeof name, "%0230d", i);
            remove_path(LIVE_VIEW, name);
        }
        if (round > 0)
            break;
        ck_ok(roll_back(kept));
        fs_count_reader(rig.fs, newest_view().id, true);
        store_collect(rig.store);
        fill_store();
    }
    ck_assert_str_eq(get(LIVE_VIEW, name), "(absent)");
}

START_TEST(crash_during_a_restore_leaves_nothing_behind)
{
    put_noise(LIVE_VIEW, "f", 1, PIECE);
    struct view_id source = snapshot("source");
    remove_path(LIVE_VIEW, "f");
    ck_ok(prepare_restore(source, "f", true, &(struct view_id){0}));
    ck_ok(fs_sync(rig.fs));
    rig_crash(1);
    ck_ok(rig_open(LOG_WRITE));
    ck_assert_uint_eq(newest_view().id.number, source.number);
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "(absent)");
}

void add_history_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start_with_history, rig_stop);
    tcase_add_test(tests, point_comes_every_ten_seconds_of_change_and_never_while_idle);
    tcase_add_test(tests, points_thin_out_with_age);
    tcase_add_test(tests, history_keeps_to_a_tenth_of_the_store_after_a_day);
    tcase_add_loop_test(tests, deletion_can_be_undone_for_a_day_however_old_and_large_the_file, 0,
                        2);
    tcase_add_test(tests, large_deletion_does_not_push_out_old_points_that_hold_little);
    tcase_add_loop_test(tests, recent_point_yields_to_writes_that_the_groomer_pays_for, 0, 2);
    tcase_add_loop_test(tests, freeing_a_deleted_file_does_not_oppose_a_transaction, 0, 2);
    tcase_add_test(tests, store_that_is_full_of_history_loses_no_point_to_small_things);
    tcase_add_test(tests, filling_the_store_costs_no_point_that_holds_next_to_nothing);
    tcase_add_test(tests, commit_of_nothing_makes_no_point);
    tcase_add_test(tests, point_of_the_last_commit_is_exempt_yields_last_and_says_so);
    tcase_add_loop_test(tests, older_point_goes_only_for_what_the_exempt_one_does_not_hold, 0, 2);
    tcase_add_test(tests, restore_leaves_the_point_of_the_last_commit_exempt);
    tcase_add_test(tests, restore_that_does_not_fit_costs_no_point);
    tcase_add_test(tests, restore_needs_no_room_for_a_file_that_was_rewritten_as_it_was);
    tcase_add_test(tests, other_points_do_not_yield_in_vain_for_one_that_is_being_read);
    tcase_add_test(tests, point_that_is_being_read_does_not_keep_a_full_store_from_deleting);
    tcase_add_test(tests, crash_during_a_restore_leaves_nothing_behind);
}
