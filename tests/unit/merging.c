/* Merges in corners that random changes seldom reach: odd plans, orphans, failed reads, damage. */
#include "tests/unit/rig.h"

static struct fs_plan plan;

static void start(void)
{
    rig_start();
    make_directory(LIVE_VIEW, "a");
    make_directory(LIVE_VIEW, "b");
}

static void stop(void)
{
    buffer_free(&plan.steps);
    rig_stop();
}

static void add_step(enum fs_verb verb, enum fs_side side, const char *path)
{
    struct fs_step step = {verb, {side, path}, {side, path}};
    ck_ok(fs_step_append(&plan.steps, &step));
}

static int commit_by_plan(struct view_id work, enum fs_prefer prefer)
{
    return fs_merge(rig.fs,
                    &(struct fs_merge){.transaction = work, .prefer = prefer, .plan = &plan}, NULL);
}

/* --- Plans --- */

START_TEST(keeping_ends_though_the_sides_nest_directories_in_opposite_ways)
{
    make_directory(LIVE_VIEW, "a/inner");
    struct view_id work = begin("work");
    move(work, "a/inner", "outer");
    move(work, "a", "outer/a");
    remove_path(LIVE_VIEW, "a/inner");
    remove_path(LIVE_VIEW, "a");
    ck_ok(fs_begin_plan(rig.fs, work, &plan));
    add_step(VERB_KEEP, SIDE_LIVE, ".");
    ck_ok(commit_by_plan(work, PREFER_NEITHER));
    ck_assert_int_eq(fs_resolve(rig.fs, LIVE_VIEW, "outer", &(struct fs_attr){0}), -ENOENT);
    ck_assert_str_eq(problems(false), "");
}

START_TEST(keeping_a_path_does_not_settle_an_edit_outside_it)
{
    put(LIVE_VIEW, "a/f", "base");
    struct view_id work = begin("work");
    put(work, "a/f", "ours");
    move(LIVE_VIEW, "a/f", "b/f");
    ck_ok(fs_begin_plan(rig.fs, work, &plan));
    add_step(VERB_KEEP, SIDE_LIVE, "b");
    ck_assert_int_eq(commit_by_plan(work, PREFER_NEITHER), -EBUSY);
}

static int preview_plan(struct view_id work, enum fs_prefer prefer)
{
    struct fs_changes changes = {0};
    int result = fs_preview_merge(
        rig.fs, &(struct fs_merge){.transaction = work, .prefer = prefer, .plan = &plan}, &changes);
    fs_changes_free(&changes);
    return result;
}

/* One side rotates a log that the other has edited. Then either makes a file at either name. */
START_TEST(plan_fails_if_a_name_that_it_settles_is_made_meanwhile)
{
    put(LIVE_VIEW, "log", "base");
    struct view_id work = begin("work");
    put(work, "log", "ours");
    move(LIVE_VIEW, "log", "log.1");
    ck_ok(fs_begin_plan(rig.fs, work, &plan));
    ck_ok(fs_step_append(&plan.steps,
                         &(struct fs_step){VERB_TAKE, {SIDE_BASE, "log"}, {SIDE_LIVE, ""}}));
    ck_ok(fs_step_append(
        &plan.steps,
        &(struct fs_step){VERB_TAKE, {SIDE_LIVE, "log.1"}, {SIDE_TRANSACTION, "log"}}));
    put(LIVE_VIEW, "unrelated", "theirs");
    ck_ok(preview_plan(work, PREFER_NEITHER));
    put(_i % 2 ? work : LIVE_VIEW, _i / 2 ? "log" : "log.1", "late");
    ck_assert_int_eq(preview_plan(work, PREFER_NEITHER), -ERESTART);
}

static const struct {
    enum fs_prefer prefer;
    bool is_in_transaction;
    const char *path;
    int result;
} late_writes[] = {
    {PREFER_LIVE, false, "ours", -ERESTART}, {PREFER_TRANSACTION, false, "ours", -ERESTART},
    {PREFER_LIVE, true, "both", -ERESTART},  {PREFER_LIVE, true, "theirs", -ERESTART},
    {PREFER_LIVE, false, "both", 0},         {PREFER_TRANSACTION, false, "both", 0},
    {PREFER_TRANSACTION, true, "both", 0},
};

START_TEST(preference_overrules_nothing_that_the_planner_has_not_seen)
{
    for (const char *const *path = (const char *[]){"ours", "theirs", "both", NULL}; *path; path++)
        put(LIVE_VIEW, *path, "base");
    struct view_id work = begin("work");
    put(work, "ours", "ours");
    put(work, "both", "ours");
    put(LIVE_VIEW, "theirs", "theirs");
    put(LIVE_VIEW, "both", "theirs");
    ck_ok(fs_begin_plan(rig.fs, work, &plan));
    put(late_writes[_i].is_in_transaction ? work : LIVE_VIEW, late_writes[_i].path, "late");
    ck_assert_int_eq(preview_plan(work, late_writes[_i].prefer), late_writes[_i].result);
}

START_TEST(united_directory_keeps_only_what_is_new_or_preferred)
{
    put(LIVE_VIEW, "a/edited", "base");
    put(LIVE_VIEW, "a/idle", "base");
    struct view_id work = begin("work");
    remove_path(work, "a/edited");
    remove_path(work, "a/idle");
    remove_path(work, "a");
    put(LIVE_VIEW, "a/edited", "theirs");
    put(LIVE_VIEW, "a/new", "theirs");
    ck_ok(fs_begin_plan(rig.fs, work, &plan));
    add_step(VERB_UNITE, SIDE_BASE, "a");
    ck_ok(commit_by_plan(work, PREFER_LIVE));
    ck_assert_str_eq(get(LIVE_VIEW, "a/edited"), "theirs");
    ck_assert_str_eq(get(LIVE_VIEW, "a/new"), "theirs");
    ck_assert_str_eq(get(LIVE_VIEW, "a/idle"), "(absent)");
}

START_TEST(preference_frees_the_name_of_a_directory_that_must_stay)
{
    make_directory(LIVE_VIEW, "a/d");
    put(LIVE_VIEW, "a/d/f", "base");
    struct view_id work = begin("work");
    put(work, "a/d/f", "ours");
    remove_path(LIVE_VIEW, "a/d/f");
    remove_path(LIVE_VIEW, "a/d");
    remove_path(LIVE_VIEW, "a");
    put(LIVE_VIEW, "a", "theirs");
    ck_ok(fs_begin_plan(rig.fs, work, &plan));
    add_step(VERB_PREFER, SIDE_TRANSACTION, "a/d/f");
    add_step(VERB_PREFER, SIDE_LIVE, "a/d");
    ck_assert_int_eq(commit_by_plan(work, PREFER_NEITHER), -EBUSY);
    add_step(VERB_PREFER, SIDE_TRANSACTION, "a");
    ck_ok(commit_by_plan(work, PREFER_NEITHER));
    ck_assert_str_eq(get(LIVE_VIEW, "a/d/f"), "ours");
    ck_assert_str_eq(problems(false), "");
}

START_TEST(plan_goes_by_path_though_the_live_tree_is_unchanged)
{
    struct view_id work = begin("work");
    remove_path(work, "a");
    make_directory(work, "a");
    put(work, "a/ours", "ours");
    ck_ok(fs_begin_plan(rig.fs, work, &plan));
    put(plan.scratch, "a/merged", "merged");
    add_step(VERB_BY_PATH, SIDE_BASE, ".");
    add_step(VERB_TAKE, SIDE_SCRATCH, "a/merged");
    ck_ok(commit_by_plan(work, PREFER_NEITHER));
    ck_assert_str_eq(get(LIVE_VIEW, "a/ours"), "ours");
    ck_assert_str_eq(get(LIVE_VIEW, "a/merged"), "merged");
    ck_assert_str_eq(problems(false), "");
}

START_TEST(renewal_after_an_update_takes_no_new_link_for_an_edit)
{
    struct buffer renewed = {0};
    struct view_id work = begin("work");
    put(LIVE_VIEW, "a/f", "since the begin");
    ck_ok(fs_merge(rig.fs, &(struct fs_merge){.transaction = work, .updates = true}, NULL));
    struct fs_ref file = at(work, "a/f");
    fs_record_open(rig.fs, file);
    put(work, "product", "ours");
    ck_ok(fs_link(rig.fs, at(work, "b"), "ours", file.ino, &(struct fs_attr){0}));
    ck_ok(fs_link(rig.fs, at(LIVE_VIEW, "b"), "theirs", file.ino, &(struct fs_attr){0}));
    ck_ok(fs_renew_for_commit(rig.fs, work, &renewed));
    buffer_free(&renewed);
    ck_ok(commit(work));
    ck_assert_str_eq(get(LIVE_VIEW, "b/ours"), "since the begin");
}

/* --- Orphans --- */

START_TEST(file_that_an_update_brought_back_outlives_the_live_trees_orphan)
{
    put_noise(LIVE_VIEW, "big", 1, 64 * KIB);
    struct view_id work = begin("work");
    struct fs_ref orphan = {.view = LIVE_VIEW};
    ck_ok(try_write(at(work, "big"), 64 * KIB, "more", 4));
    ck_ok(fs_remove(rig.fs, at(LIVE_VIEW, ""), "big", false, &orphan.ino));
    ck_ok(fs_merge(
        rig.fs,
        &(struct fs_merge){.transaction = work, .updates = true, .prefer = PREFER_TRANSACTION},
        NULL));
    ck_ok(fs_reap(rig.fs, orphan));
    ck_ok(commit(work));
    ck_ok(check_noise(at(LIVE_VIEW, "big"), 1, 0, 64 * KIB));
    ck_assert_str_eq(problems(false), "");
}

START_TEST(directory_that_comes_back_has_none_of_the_losers_xattrs)
{
    struct view_id work = begin("work");
    ck_ok(fs_setxattr(rig.fs, at(work, "a"), "user.lost", "", 0, 0));
    remove_path(work, "a");
    put(LIVE_VIEW, "a/new", "theirs");
    ck_ok(commit_for(work, PREFER_LIVE));
    ck_assert_int_eq(fs_getxattr(rig.fs, at(LIVE_VIEW, "a"), "user.lost", &(struct buffer){0}),
                     -ENODATA);
}

/* --- Failed reads. A sync after each change gives it a page of its own. --- */

static void make_synced(struct view_id view, const char *path, const char *text)
{
    if (text)
        put(view, path, text);
    else
        make_directory(view, path);
    ck_ok(fs_sync(rig.fs));
}

/* Has a cycle, a directory that both sides made, and a conflict that only the plan gives to the
 * transaction. */
static struct view_id begin_and_diverge(void)
{
    static const char *const directories[] = {"c", "c/d", "c/d/e", "a/x", "b/y"};
    for (size_t i = 0; i < COUNT_OF(directories); i++)
        make_synced(LIVE_VIEW, directories[i], NULL);
    make_synced(LIVE_VIEW, "c/d/e/f", "base");
    struct view_id work = begin("work");
    move(work, "a", "b/y/a");
    ck_ok(fs_sync(rig.fs));
    move(LIVE_VIEW, "b", "a/x/b");
    for (int i = 0; i < 2; i++) {
        struct view_id view = i ? LIVE_VIEW : work;
        make_synced(view, "c/d/e/f", i ? "theirs" : "ours");
        make_synced(view, "both", NULL);
        make_synced(view, i ? "both/theirs" : "both/ours", "new");
    }
    return work;
}

START_TEST(failed_read_fails_a_merge_whole_or_does_not_matter)
{
    uint32_t reads = 0;
    for (bool has_struck = true; has_struck; reads++) {
        stop();
        start();
        struct view_id work = begin_and_diverge();
        rig_remount(); /* empties the cache of pages */
        ck_ok(fs_begin_plan(rig.fs, work, &plan));
        add_step(_i ? VERB_KEEP : VERB_PREFER, SIDE_TRANSACTION, "c/d");
        rig.disk->fault = FAULT_READ;
        rig.disk->calls_before_fault = reads;
        int result = commit_by_plan(work, PREFER_LIVE);
        has_struck = rig.disk->has_struck;
        rig.disk->fault = FAULT_NONE;
        if (result == -EIO) {
            ck_assert_str_eq(get(LIVE_VIEW, "both/ours"), "(absent)");
            result = commit_by_plan(work, PREFER_LIVE);
        }
        ck_ok(result);
        ck_assert_str_eq(get(LIVE_VIEW, "c/d/e/f"), "ours");
        ck_assert_str_eq(get(LIVE_VIEW, "both/ours"), "new");
        ck_assert_str_eq(get(LIVE_VIEW, "both/theirs"), "new");
        ck_ok(fs_resolve(rig.fs, LIVE_VIEW, "a/x/b/y", &(struct fs_attr){0}));
        ck_assert_str_eq(problems(false), "");
    }
    ck_assert_uint_gt(reads, 10);
}

/* --- Damage --- */

static void damage_page_of(const char *text, bool repairs)
{
    rig_close();
    destroy_metacopies();
    destroy_page_of(text);
    if (repairs)
        repair();
    else
        ck_ok(rig_open(LOG_WRITE));
}

START_TEST(losers_damaged_inode_does_not_keep_the_winner_from_winning)
{
    make_synced(LIVE_VIEW, "a/f", "base");
    struct view_id work = begin("work");
    struct view_id loser = _i ? work : LIVE_VIEW;
    make_synced(_i ? LIVE_VIEW : work, "a/f", "won");
    move(loser, "a/f", "b/moved");
    ck_ok(fs_sync(rig.fs));
    make_synced(loser, "b/moved", "the damaged version");
    damage_page_of("the damaged version", false);
    ck_assert_int_eq(commit(work), -EBUSY);
    ck_ok(commit_for(work, _i ? PREFER_LIVE : PREFER_TRANSACTION));
    ck_assert_str_eq(get(LIVE_VIEW, "a/f"), "won");
    ck_assert_str_eq(get(LIVE_VIEW, "b/moved"), "(absent)");
    ck_assert_str_eq(problems(false), "");
}

START_TEST(lost_name_of_a_directory_does_not_keep_work_in_it_from_a_commit)
{
    ck_ok(fs_sync(rig.fs));
    make_synced(LIVE_VIEW, "a/the lost name", NULL);
    make_synced(LIVE_VIEW, "a/other", NULL);
    make_synced(LIVE_VIEW, "a/the lost name/base", "base");
    struct fs_ref directory = at(LIVE_VIEW, "a/the lost name");
    struct view_id work = begin("work");
    make_synced(work, "a/the lost name/ours", "ours");
    make_synced(LIVE_VIEW, "a/the lost name/theirs", "theirs");
    damage_page_of("the lost name", _i);
    ck_ok(commit(work));
    ck_ok(fs_lookup(rig.fs, directory, "ours", &(struct fs_attr){0}));
    ck_ok(fs_lookup(rig.fs, directory, "theirs", &(struct fs_attr){0}));
}

void add_merging_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, stop);
    tcase_add_test(tests, keeping_ends_though_the_sides_nest_directories_in_opposite_ways);
    tcase_add_test(tests, keeping_a_path_does_not_settle_an_edit_outside_it);
    tcase_add_loop_test(tests, plan_fails_if_a_name_that_it_settles_is_made_meanwhile, 0, 4);
    tcase_add_loop_test(tests, preference_overrules_nothing_that_the_planner_has_not_seen, 0,
                        COUNT_OF(late_writes));
    tcase_add_test(tests, united_directory_keeps_only_what_is_new_or_preferred);
    tcase_add_test(tests, preference_frees_the_name_of_a_directory_that_must_stay);
    tcase_add_test(tests, plan_goes_by_path_though_the_live_tree_is_unchanged);
    tcase_add_test(tests, renewal_after_an_update_takes_no_new_link_for_an_edit);
    tcase_add_test(tests, file_that_an_update_brought_back_outlives_the_live_trees_orphan);
    tcase_add_test(tests, directory_that_comes_back_has_none_of_the_losers_xattrs);
    tcase_add_loop_test(tests, failed_read_fails_a_merge_whole_or_does_not_matter, 0, 2);
    tcase_add_loop_test(tests, losers_damaged_inode_does_not_keep_the_winner_from_winning, 0, 2);
    tcase_add_loop_test(tests, lost_name_of_a_directory_does_not_keep_work_in_it_from_a_commit, 0,
                        2);
}
