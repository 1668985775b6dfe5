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

static void pass_hours(int hours)
{
    for (int i = 0; i < hours; i++) {
        rig.env.now_ns += 60 * NS_PER_MINUTE;
        pass_seconds(1);
    }
}

static bool is_kept(struct view_id point)
{
    return fs_describe_view(rig.fs, point, &(struct view_info){0}) == 0;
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

/* Makes a file of so many tenths of the store, leaves it for a week, and deletes it. Returns the
 * point that has it. */
static struct view_id delete_old_file(uint64_t tenths)
{
    put_noise(LIVE_VIEW, "large", 1, status().capacity_bytes / 10 * tenths / PIECE * PIECE);
    pass_hours(7 * 24);
    struct view_id before = newest_view().id;
    remove_path(LIVE_VIEW, "large");
    pass_seconds(11);
    return before;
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

START_TEST(commit_of_nothing_makes_no_point)
{
    struct view_id work = begin("work");
    put(work, "f", "changed");
    ck_ok(commit(work));
    uint32_t points = count_points();
    ck_ok(commit(begin("idle")));
    rig_remount();
    struct view_info undo;
    ck_assert_uint_eq(count_points(), points + 1); /* that of the unmount */
    ck_ok(fs_find_undo(rig.fs, CAUSE_COMMIT, &undo));
    ck_assert_str_eq(undo.name, "work");
    ck_assert_int_eq(fs_find_view(rig.fs, VIEW_TRANSACTION, "idle", &undo), -ENOENT);
}

/* Otherwise the commit would renew times, and make a build start over. */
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

#define YEAR_NS (365 * NS_PER_DAY)

static void set_clock(int64_t offset_ns, bool while_closed)
{
    if (while_closed)
        rig_close();
    rig.env.wall_offset_ns = offset_ns;
    if (while_closed) {
        ck_ok(rig_open(LOG_WRITE));
        ck_ok(fs_keep_history(rig.fs));
    }
}

static void write_and_wait(const char *text)
{
    put(LIVE_VIEW, "f", text);
    pass_seconds(11);
}

START_TEST(clock_that_jumps_forward_costs_no_point)
{
    struct view_id before = delete_old_file(5);
    for (int i = 0; i < 8; i++)
        write_and_wait("before");
    uint32_t points = count_points();
    set_clock(10 * YEAR_NS, _i);
    write_and_wait("in the future");
    pass_hours(_i ? 0 : 12);
    set_clock(0, _i);
    write_and_wait("back");
    pass_hours(2);
    ck_assert_uint_eq(count_points(), points + 2);
    ck_assert(is_kept(before));
    int64_t back_ns = rig.env.now_ns;
    pass_seconds(1);
    write_and_wait("later");
    ck_assert_str_eq(get(point_at(back_ns), "f"), "back");
}

START_TEST(days_without_a_mount_count_after_an_hour_or_once_later_points_bear_them_out)
{
    struct view_id before = delete_old_file(5);
    set_clock(2 * NS_PER_DAY, true);
    pass_seconds(11);
    ck_assert(is_kept(before));
    pass_hours(_i ? 0 : 1);
    for (int day = 3; _i && day < 16; day++) {
        write_and_wait("daily");
        set_clock(day * NS_PER_DAY, true);
    }
    pass_seconds(1);
    ck_assert(!is_kept(before));
}

static const char *text_at(const char *point)
{
    struct view_info view;
    int result = fs_find_point(rig.fs, point, &view);
    return result == -ENOTUNIQ ? "(ambiguous)" : result < 0 ? "(error)" : get(view.id, "f");
}

/* The step lies within a long pause, so only the steady clock tells of it. */
START_TEST(time_never_selects_a_later_state_after_the_clock_is_set_back)
{
    write_and_wait("first");
    pass_hours(3);
    struct instant_text shortly_before = instant_format(rig.env.now_ns - NS_PER_MINUTE, true);
    set_clock(-10 * NS_PER_MINUTE, false);
    write_and_wait("second");
    struct instant_text listed = instant_format(newest_view().created_ns / 1000 * 1000, true);
    write_and_wait("third");
    if (_i)
        rig_remount();
    ck_assert_str_eq(text_at(shortly_before.text), "first");
    ck_assert_str_eq(text_at(listed.text), "second");
    ck_assert_str_eq(text_at("now"), "third");
    pass_seconds(600);
    ck_assert_str_eq(text_at(shortly_before.text), "(ambiguous)");
    ck_assert_str_eq(text_at("2m ago"), "third");
    ck_assert_str_eq(text_at("1h ago"), "first");
}

START_TEST(time_never_selects_a_later_state_after_a_mount_with_an_earlier_clock)
{
    write_and_wait("first");
    struct instant_text before = instant_format(rig.env.now_ns + NS_PER_S, true);
    set_clock(-10 * NS_PER_MINUTE, true);
    write_and_wait("second");
    ck_assert_str_eq(text_at(before.text), "first");
    ck_assert_str_eq(text_at("now"), "second");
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
    pass_hours(26);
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
    struct view_id next = begin("next");
    remove_path(next, "f");
    ck_ok(commit(next));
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
    ck_ok(fs_prepare_restore(rig.fs, before, "small", true, &transaction));
    ck_ok(commit(transaction));
    pass_hours(26);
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

static struct store_holdings holdings(void)
{
    struct store_holdings now;
    store_collect(rig.store);
    ck_ok(fs_holdings(rig.fs, &now));
    return now;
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

void add_history_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, rig_stop);
    tcase_add_test(tests, point_comes_every_ten_seconds_of_change_and_never_while_idle);
    tcase_add_test(tests, time_gives_the_state_that_had_come_about_by_then);
    tcase_add_test(tests, points_thin_out_with_age);
    tcase_add_test(tests, history_keeps_to_a_tenth_of_the_store_after_a_day);
    tcase_add_loop_test(tests, deletion_can_be_undone_for_a_day_however_old_and_large_the_file, 0,
                        2);
    tcase_add_test(tests, large_deletion_does_not_push_out_old_points_that_hold_little);
    tcase_add_loop_test(tests, recent_point_yields_to_writes_that_the_groomer_pays_for, 0, 2);
    tcase_add_loop_test(tests, freeing_a_deleted_file_does_not_oppose_a_transaction, 0, 2);
    tcase_add_test(tests, commit_of_nothing_makes_no_point);
    tcase_add_loop_test(tests, clock_that_jumps_forward_costs_no_point, 0, 2);
    tcase_add_loop_test(
        tests, days_without_a_mount_count_after_an_hour_or_once_later_points_bear_them_out, 0, 2);
    tcase_add_loop_test(tests, time_never_selects_a_later_state_after_the_clock_is_set_back, 0, 2);
    tcase_add_test(tests, time_never_selects_a_later_state_after_a_mount_with_an_earlier_clock);
    tcase_add_test(tests, point_of_the_last_commit_is_exempt_yields_last_and_says_so);
    tcase_add_loop_test(tests, older_point_goes_only_for_what_the_exempt_one_does_not_hold, 0, 2);
    tcase_add_test(tests, restore_leaves_the_point_of_the_last_commit_exempt);
    tcase_add_test(tests, restore_that_does_not_fit_keeps_its_source);
    tcase_add_test(tests, crash_during_a_restore_leaves_nothing_behind);
    tcase_add_loop_test(tests, history_bytes_are_what_dropping_the_points_frees, 0, 30);
    tcase_add_loop_test(tests, transaction_is_charged_with_what_its_base_alone_holds, 0, 2);
    tcase_add_test(tests, each_view_is_charged_with_what_only_it_holds);
}
