/* Which pairs of changes collide. */
#include "tests/unit/rig.h"

/* 'w' writes a file, 'd' deletes, 'm' moves, and 't' makes a file and deletes it again. */
struct change {
    char verb;
    const char *path;
    const char *to;
};

static const struct {
    struct change ours, theirs;
    const char *conflict; /* a path that must be named, or NULL if the commit goes through */
} pairs[] = {
    {{'w', "a/f", NULL}, {'w', "a/g", NULL}, NULL},
    {{'w', "a/new", NULL}, {'w', "a/other", NULL}, NULL},
    {{'d', "a/f", NULL}, {'d', "a/g", NULL}, NULL},
    {{'w', "a/f", NULL}, {'m', "a", "c"}, NULL},
    {{'t', "a/new", NULL}, {'w', "a/new", NULL}, NULL},
    {{'w', "a/new", NULL}, {'t', "a/new", NULL}, NULL},
    {{'w', "a/f", NULL}, {'w', "a/f", NULL}, "a/f"},
    {{'w', "a/f", NULL}, {'d', "a/f", NULL}, "a/f"},
    {{'d', "a/f", NULL}, {'w', "a/f", NULL}, "a/f"},
    {{'w', "a/new", NULL}, {'w', "a/new", NULL}, "a/new"},
    {{'w', "b/new", NULL}, {'d', "b", NULL}, "b"},
    {{'d', "b", NULL}, {'w', "b/new", NULL}, "b"},
    {{'m', "a", "b/a"}, {'m', "b", "a/b"}, "b/a"},
};

static void start(void)
{
    rig_start();
    make_directory(LIVE_VIEW, "a");
    make_directory(LIVE_VIEW, "b");
    put(LIVE_VIEW, "a/f", "base");
    put(LIVE_VIEW, "a/g", "base");
}

static void make_change(struct view_id view, const struct change *change, const char *text)
{
    if (change->verb == 'w' || change->verb == 't')
        put(view, change->path, text);
    if (change->verb == 'd' || change->verb == 't')
        remove_path(view, change->path);
    if (change->verb == 'm')
        move(view, change->path, change->to);
}

static bool names_conflict(struct view_id transaction, const char *path)
{
    struct buffer paths = {0};
    bool named = false;
    ck_ok(fs_conflicts(rig.fs, transaction, &paths));
    for (size_t i = 0; i < paths.length; i += strlen((const char *)paths.data + i) + 1)
        named |= strcmp((const char *)paths.data + i, path) == 0;
    buffer_free(&paths);
    return named;
}

START_TEST(commit_is_refused_whole_only_on_a_collision)
{
    struct view_id work = begin("work");
    put(work, "witness", "committed");
    make_change(work, &pairs[_i].ours, "ours");
    make_change(LIVE_VIEW, &pairs[_i].theirs, "theirs");
    const char *conflict = pairs[_i].conflict;
    ck_assert_int_eq(commit(work), conflict ? -EBUSY : 0);
    ck_assert_str_eq(get(LIVE_VIEW, "witness"), conflict ? "(absent)" : "committed");
    if (pairs[_i].theirs.verb == 'w')
        ck_assert_str_eq(get(LIVE_VIEW, pairs[_i].theirs.path), "theirs");
    if (conflict) {
        ck_assert(names_conflict(work, conflict));
        ck_assert_str_eq(get(work, "witness"), "committed");
    }
    ck_assert_str_eq(problems(false), "");
}

START_TEST(rollback_is_a_change_like_any_other)
{
    struct view_id before = snapshot("before");
    put(LIVE_VIEW, "a/f", "later");
    struct view_id work = begin("work");
    put(work, "a/f", "ours");
    ck_ok(roll_back(before));
    ck_assert_int_eq(commit(work), -EBUSY);
}

START_TEST(name_that_another_commit_only_restored_is_no_conflict)
{
    struct view_id first = begin("first");
    make_change(first, &(struct change){'t', "a/new", NULL}, "");
    put(LIVE_VIEW, "a/new", "live");
    struct view_id second = begin("second");
    remove_path(second, "a/new");
    ck_ok(commit(first));
    ck_ok(commit(second));
    ck_assert_str_eq(get(LIVE_VIEW, "a/new"), "(absent)");
}

void add_commit_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, rig_stop);
    tcase_add_loop_test(tests, commit_is_refused_whole_only_on_a_collision, 0, COUNT_OF(pairs));
    tcase_add_test(tests, rollback_is_a_change_like_any_other);
    tcase_add_test(tests, name_that_another_commit_only_restored_is_no_conflict);
}
