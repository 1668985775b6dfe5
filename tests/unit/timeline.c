/* The times of restore points, also under a clock that jumps. */
#include "base/datetime.h"
#include "tests/unit/points.h"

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

static const char *text_at(const char *point)
{
    struct view_info view;
    int result = fs_find_point(rig.fs, point, &view);
    return result == -ENOTUNIQ ? "(ambiguous)" : result < 0 ? "(error)" : get(view.id, "f");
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

START_TEST(days_without_a_mount_count_after_an_hour_or_once_later_points_confirm_them)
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

/* The clock is set back during a long pause, so only the steady clock reveals the step. */
START_TEST(time_never_selects_a_later_state_after_the_clock_is_set_back)
{
    write_and_wait("first");
    pass_hours(3);
    struct datetime_text shortly_before = datetime_format(rig.env.now_ns - NS_PER_MINUTE, true);
    set_clock(-10 * NS_PER_MINUTE, false);
    write_and_wait("second");
    ck_assert_str_eq(text_at("5s ago"), "second");
    struct datetime_text listed = datetime_format(newest_view().created_ns / 1000 * 1000, true);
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

START_TEST(time_ago_is_not_misled_by_a_wrong_clock_at_the_mount)
{
    write_and_wait("old");
    pass_hours(3);
    write_and_wait("recent");
    set_clock(120 * NS_PER_MINUTE, true);
    set_clock(0, false);
    ck_assert_str_eq(text_at("1h ago"), "old");
}

START_TEST(time_ago_reaches_across_a_step_back)
{
    write_and_wait("first");
    write_and_wait("second");
    set_clock(-10 * NS_PER_MINUTE, false);
    ck_assert_str_eq(text_at("5s ago"), "second");
    ck_assert_str_eq(text_at("15s ago"), "first");
    write_and_wait("third");
    ck_assert_str_eq(text_at("15s ago"), "second");
}

START_TEST(time_never_selects_a_later_state_after_a_mount_with_an_earlier_clock)
{
    write_and_wait("first");
    struct datetime_text before = datetime_format(rig.env.now_ns + NS_PER_S, true);
    set_clock(-10 * NS_PER_MINUTE, true);
    write_and_wait("second");
    ck_assert_str_eq(text_at(before.text), "first");
    ck_assert_str_eq(text_at("now"), "second");
}

void add_timeline_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start_with_history, rig_stop);
    tcase_add_test(tests, time_ago_reaches_across_a_step_back);
    tcase_add_test(tests, time_ago_is_not_misled_by_a_wrong_clock_at_the_mount);
    tcase_add_test(tests, time_gives_the_state_that_had_come_about_by_then);
    tcase_add_loop_test(tests, clock_that_jumps_forward_costs_no_point, 0, 2);
    tcase_add_loop_test(
        tests, days_without_a_mount_count_after_an_hour_or_once_later_points_confirm_them, 0, 2);
    tcase_add_loop_test(tests, time_never_selects_a_later_state_after_the_clock_is_set_back, 0, 2);
    tcase_add_test(tests, time_never_selects_a_later_state_after_a_mount_with_an_earlier_clock);
}
