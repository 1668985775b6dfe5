/* The steps of the live tree, and the end points that make a command's step exact. */
#include "tests/unit/rig.h"

#include <stdio.h>

static void start_with_history(void)
{
    rig_start();
    ck_ok(fs_keep_history(rig.fs));
}

static void commit_text(const char *name, const char *path, const char *text)
{
    struct view_id transaction = begin(name);
    put(transaction, path, text);
    ck_ok(commit(transaction));
}

static struct history_step step_named(const char *name)
{
    struct history_step step;
    ck_ok(fs_find_step(rig.fs, name, &step));
    return step;
}

START_TEST(edits_around_a_command_are_steps_of_their_own)
{
    put(LIVE_VIEW, "live", "before");
    commit_text("t", "f", "committed");
    put(LIVE_VIEW, "live", "after");
    put(LIVE_VIEW, "f", "edited");
    if (_i == 1)
        rig_remount();
    struct history_step step = step_named("t");
    ck_assert(step.cause == STEP_COMMIT && step.is_exact);
    ck_assert_str_eq(get(step.before, "live"), "before");
    ck_assert_str_eq(get(step.after, "live"), "before");
    ck_assert_str_eq(get(step.before, "f"), "(absent)");
    ck_assert_str_eq(get(step.after, "f"), "committed");
    struct history_step earlier;
    ck_ok(fs_step_before(rig.fs, step.before, &earlier));
    ck_assert(earlier.cause == STEP_EDITS && earlier.after.number == step.before.number);
    ck_assert_str_eq(get(earlier.before, "live"), "(absent)");
}

START_TEST(rollback_is_an_exact_step)
{
    put(LIVE_VIEW, "f", "old");
    struct view_id old = snapshot("old");
    put(LIVE_VIEW, "f", "new");
    ck_ok(roll_back(old));
    put(LIVE_VIEW, "f", "later");
    struct history_step step;
    ck_ok(fs_step_before(rig.fs, LIVE_VIEW, &step));
    ck_assert(step.cause == STEP_EDITS && step.after.number == LIVE_VIEW.number);
    ck_ok(fs_step_before(rig.fs, step.before, &step));
    ck_assert(step.cause == STEP_ROLLBACK && step.is_exact);
    ck_assert_str_eq(step.name, "old");
    ck_assert_str_eq(get(step.before, "f"), "new");
    ck_assert_str_eq(get(step.after, "f"), "old");
}

/* A command of release 1 is followed by a timer's point, which may have the very id of an end
 * point. */
START_TEST(timer_is_not_taken_for_an_end_point)
{
    struct view_id transaction = begin("t");
    put(transaction, "f", "committed");
    store_lock_write(rig.store);
    struct container *container = store_find_container(rig.store, STORE_FIRST_CONTAINER);
    ck_ok(store_commit(store_view(container, transaction), &(struct batch){0}, CAUSE_COMMIT));
    store_unlock_write(rig.store);
    put(LIVE_VIEW, "f", "edited");
    rig_wait(NS_PER_MINUTE);
    struct history_step step = step_named("t");
    ck_assert_uint_eq(step.after.number, step.before.number + 2);
    ck_assert(!step.is_exact);
}

START_TEST(thinning_keeps_the_end_of_each_command_that_it_keeps)
{
    char name[16];
    for (int i = 0; i < 200; i++) {
        snprintf(name, sizeof name, "t%d", i);
        commit_text(name, "f", name);
        put(LIVE_VIEW, "live", name);
        rig_wait(15 * NS_PER_S);
    }
    int commands = 0;
    for (struct history_step step = {.before = LIVE_VIEW};
         fs_step_before(rig.fs, step.before, &step) == 0;) {
        if (step.cause != STEP_COMMIT)
            continue;
        commands++;
        ck_assert(step.is_exact);
        ck_assert_str_eq(get(step.after, "f"), step.name);
        ck_assert_str_ne(get(step.after, "live"), step.name);
    }
    ck_assert_int_ge(commands, 64);
    ck_assert_int_lt(commands, 200);
}

START_TEST(edits_since_a_snapshot_are_not_exact_once_the_history_is_dropped)
{
    (void)snapshot("long ago");
    commit_text("t", "f", "committed");
    ck_ok(fs_drop_history(rig.fs));
    struct history_step step;
    ck_ok(fs_step_before(rig.fs, LIVE_VIEW, &step));
    ck_assert(step.cause == STEP_EDITS && !step.is_exact);
    ck_assert_int_eq(fs_find_step(rig.fs, "t", &step), -ENOENT);
}

static struct checkpoint checkpoint(enum checkpoint_kind kind, const char *label)
{
    struct checkpoint made;
    ck_ok(fs_checkpoint(rig.fs, kind, label, &made));
    return made;
}

/* The timer makes a point after each edit, so only the marks tell a user's edits from a tool's. */
static struct checkpoint use_tool(const char *label)
{
    put(LIVE_VIEW, "user", label);
    rig_wait(15 * NS_PER_S);
    (void)checkpoint(CHECKPOINT_BEFORE_TOOL, "");
    put(LIVE_VIEW, "early", label);
    rig_wait(15 * NS_PER_S);
    put(LIVE_VIEW, "late", label);
    rig_wait(15 * NS_PER_S);
    return checkpoint(CHECKPOINT_AFTER_TOOL, label);
}

START_TEST(thinning_keeps_the_newest_labelled_steps_whole_and_those_of_commands_too)
{
    char label[16];
    commit_text("t", "f", "committed");
    for (int i = 0; i < 200; i++) {
        snprintf(label, sizeof label, "tool %d", i);
        (void)use_tool(label);
    }
    commit_text("u", "f", "committed again");
    rig_idle();
    int labelled = 0;
    for (struct history_step step = {.before = LIVE_VIEW};
         fs_step_before(rig.fs, step.before, &step) == 0;) {
        if (step.cause != STEP_CHECKPOINT)
            continue;
        labelled++;
        ck_assert_str_eq(get(step.before, "user"), step.note);
        ck_assert_str_ne(get(step.before, "early"), step.note);
        ck_assert_str_eq(get(step.after, "user"), step.note);
        ck_assert_str_eq(get(step.after, "late"), step.note);
    }
    ck_assert_int_ge(labelled, 64);
    ck_assert_int_lt(labelled, 200);
    ck_assert(step_named("t").is_exact);
}

START_TEST(start_of_a_long_tool_is_not_thinned_out)
{
    char text[16];
    for (int i = 0; i < 300; i++) {
        snprintf(text, sizeof text, "%d", i);
        put(LIVE_VIEW, "f", text);
        if (i == 20)
            (void)checkpoint(CHECKPOINT_BEFORE_TOOL, "");
        rig_wait(15 * NS_PER_S);
    }
    rig_remount();
    ck_ok(fs_keep_history(rig.fs));
    struct checkpoint made = checkpoint(CHECKPOINT_AFTER_TOOL, "long");
    struct history_step step;
    ck_ok(fs_step_from(rig.fs, made.start, &step));
    ck_assert(step.cause == STEP_CHECKPOINT && step.after.number == made.mark.number);
    ck_assert_str_eq(get(step.before, "f"), "20");
}

START_TEST(label_goes_with_the_point_at_its_start)
{
    struct checkpoint made = use_tool("tool");
    ck_ok(fs_drop(rig.fs, made.start));
    for (struct history_step step = {.before = LIVE_VIEW};
         fs_step_before(rig.fs, step.before, &step) == 0;)
        ck_assert(step.cause == STEP_EDITS && step.note[0] == '\0');
}

void add_step_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start_with_history, rig_stop);
    tcase_add_loop_test(tests, edits_around_a_command_are_steps_of_their_own, 0, 2);
    tcase_add_test(tests, rollback_is_an_exact_step);
    tcase_add_test(tests, timer_is_not_taken_for_an_end_point);
    tcase_add_test(tests, thinning_keeps_the_end_of_each_command_that_it_keeps);
    tcase_add_test(tests, edits_since_a_snapshot_are_not_exact_once_the_history_is_dropped);
    tcase_add_test(tests, thinning_keeps_the_newest_labelled_steps_whole_and_those_of_commands_too);
    tcase_add_test(tests, start_of_a_long_tool_is_not_thinned_out);
    tcase_add_test(tests, label_goes_with_the_point_at_its_start);
}
