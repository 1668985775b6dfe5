/* Which pairs of changes conflict at a commit, and how a preference resolves them. */
#include "tests/unit/rig.h"

#include <stdio.h>

/* 'w' writes a file, 'd' deletes, 'm' moves, 'l' links, 'k' makes a directory, and 't' makes a file
 * and deletes it again. */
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
    {{'k', "c", NULL}, {'k', "c", NULL}, NULL},
    {{'l', "a/f", "a/ours"}, {'l', "a/f", "b/theirs"}, NULL},
    {{'l', "a/f", "a/ours"}, {'d', "a/f", NULL}, NULL},
    {{'l', "a/f", "a/new"}, {'l', "a/f", "a/new"}, "a/new"},
    {{'l', "a/f", "a/ours"}, {'w', "a/f", NULL}, "a/f"},
    {{'m', "a/f", "b/ours"}, {'m', "a/f", "b/theirs"}, "b/ours"},
    {{'k', "c", NULL}, {'w', "c", NULL}, "c"},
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
    if (change->verb == 'k')
        make_directory(view, change->path);
    if (change->verb == 'l') {
        char directory[] = {change->to[0], '\0'};
        ck_ok(fs_link(rig.fs, at(view, directory), change->to + 2, at(view, change->path).ino,
                      &(struct fs_attr){0}));
    }
}

static bool names_conflict(struct view_id transaction, const char *path)
{
    struct buffer paths = {0};
    bool named = false;
    struct fs_conflict conflict;
    ck_ok(fs_conflicts(rig.fs, &(struct fs_merge){.transaction = transaction}, &paths));
    for (size_t at = 0; fs_conflict_next(&paths, &at, &conflict);)
        named |= strcmp(fs_conflict_path(&conflict), path) == 0;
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

/* The outcomes are the contents of a/f, a/g and a/new after the commit: first if the transaction is
 * preferred, and then if the live tree is. */
static const struct {
    struct change ours, theirs;
    const char *outcomes[2];
} disputes[] = {
    {{'w', "a/f", NULL}, {'w', "a/f", NULL}, {"ours base (absent)", "theirs base (absent)"}},
    {{'w', "a/f", NULL}, {'d', "a/f", NULL}, {"ours base (absent)", "(absent) base (absent)"}},
    {{'d', "a/f", NULL}, {'w', "a/f", NULL}, {"(absent) base (absent)", "theirs base (absent)"}},
    {{'w', "a/new", NULL}, {'w', "a/new", NULL}, {"base base ours", "base base theirs"}},
    {{'m', "a/f", "a/new"}, {'w', "a/f", NULL}, {"(absent) base base", "theirs base (absent)"}},
    {{'w', "a/f", NULL}, {'m', "a/f", "a/g"}, {"ours base (absent)", "(absent) base (absent)"}},
    {{'d', "b", NULL}, {'d', "b", NULL}, {"base base (absent)", "base base (absent)"}},
    {{'w', "b/new", NULL}, {'d', "b", NULL}, {"base base (absent)", "base base (absent)"}},
    {{'m', "a", "b/a"}, {'m', "b", "a/b"}, {"(absent) (absent) (absent)", "base base (absent)"}},
};

START_TEST(preference_resolves_files_and_directories)
{
    struct view_id work = begin("work");
    make_change(work, &disputes[_i / 2].ours, "ours");
    make_change(LIVE_VIEW, &disputes[_i / 2].theirs, "theirs");
    const char *outcome = disputes[_i / 2].outcomes[_i % 2];
    char won[16];
    snprintf(won, sizeof won, "%.15s", get(_i % 2 ? LIVE_VIEW : work, "b/new"));
    ck_ok(commit_for(work, _i % 2 ? PREFER_LIVE : PREFER_TRANSACTION));
    rig_remount();
    char seen[64] = "";
    for (const char *const *path = (const char *[]){"a/f", "a/g", "a/new", NULL}; *path; path++)
        snprintf(seen + strlen(seen), 20, "%s%.10s", seen[0] ? " " : "", get(LIVE_VIEW, *path));
    ck_assert_str_eq(seen, outcome);
    ck_assert_str_eq(get(LIVE_VIEW, "b/new"), won);
    ck_assert_str_eq(problems(false), "");
}

START_TEST(preference_never_mixes_the_blocks_of_two_sides)
{
    put_noise(LIVE_VIEW, "big", 1, 64 * KIB);
    struct view_id work = begin("work");
    struct view_id winner = _i ? LIVE_VIEW : work;
    struct fs_ref loser = at(_i ? work : LIVE_VIEW, "big");
    ck_ok(try_write(loser, 5000, "lost", 4));
    ck_ok(try_write(loser, 80 * KIB, "lost", 4));
    ck_ok(fs_setxattr(rig.fs, loser, "user.lost", "", 0, 0));
    ck_ok(try_write(at(winner, "big"), 64 * KIB, "won", 3));
    ck_ok(commit_for(work, _i ? PREFER_LIVE : PREFER_TRANSACTION));
    char end[8];
    ck_ok(check_noise(at(LIVE_VIEW, "big"), 1, 0, 64 * KIB));
    ck_assert_int_eq(fs_read(rig.fs, at(LIVE_VIEW, "big"), 64 * KIB, end, sizeof end), 3);
    ck_assert_int_eq(fs_getxattr(rig.fs, at(LIVE_VIEW, "big"), "user.lost", &(struct buffer){0}),
                     -ENODATA);
    ck_assert_str_eq(problems(false), "");
}

START_TEST(file_that_both_sides_deleted_is_not_copied)
{
    put_noise(LIVE_VIEW, "big", 1, 4 * MIB);
    struct view_id work = begin("work");
    ck_ok(try_write(at(work, "big"), 5000, "last", 4));
    remove_path(work, "big");
    remove_path(LIVE_VIEW, "big");
    ck_ok(commit_for(work, _i ? PREFER_LIVE : PREFER_TRANSACTION));
    ck_assert_str_eq(problems(false), "");
    store_collect(rig.store);
    ck_assert_uint_le(status().used_bytes, 64 * KIB);
}

START_TEST(restore_wins_over_a_write_but_not_over_a_move)
{
    struct view_id source = snapshot("source");
    struct view_id restore;
    put(LIVE_VIEW, "a/f", "later");
    ck_ok(prepare_restore(source, "a/f", true, &restore));
    make_change(LIVE_VIEW, &(struct change){_i ? 'm' : 'w', "a/f", "b/moved"}, "meanwhile");
    ck_assert_int_eq(commit_for(restore, PREFER_TRANSACTION), _i ? -EBUSY : 0);
    ck_assert_str_eq(get(LIVE_VIEW, _i ? "b/moved" : "a/f"), _i ? "later" : "base");
}

START_TEST(read_error_while_resolving_fails_the_whole_commit)
{
    put_noise(LIVE_VIEW, "big", 1, 200 * KIB);
    struct view_id work = begin("work");
    remove_path(work, "big");
    remove_path(LIVE_VIEW, "big");
    rig_remount();
    rig.disk->fault = FAULT_READ;
    rig.disk->calls_before_fault = (uint32_t)_i;
    int result = commit_for(work, PREFER_TRANSACTION);
    rig.disk->fault = FAULT_NONE;
    ck_ok(result == -EIO ? commit_for(work, PREFER_TRANSACTION) : result);
    ck_assert_str_eq(problems(false), "");
}

static int ignore_dirent(void *context, const struct fs_dirent *dirent)
{
    return 0;
}

/* The transaction reads the path `read`, or lists it if it ends in a slash. */
static const struct {
    const char *read;
    struct change theirs;
    const char *conflict;
} readings[] = {
    {"a/f", {'w', "a/f", NULL}, "a/f"},    {"a/f", {'d', "a/f", NULL}, "a/f"},
    {"a/f", {'m', "a", "c"}, "a"},         {"a/new", {'w', "a/new", NULL}, "a/new"},
    {"a/", {'w', "a/new", NULL}, "a/new"}, {"a/", {'d', "a/g", NULL}, "a/g"},
    {"a/f", {'w', "a/g", NULL}, NULL},     {"a/f", {'w', "a/new", NULL}, NULL},
    {"a/", {'w', "a/f", NULL}, NULL},      {"a/", {'t', "a/new", NULL}, NULL},
};

static struct view_id begin_serializable(void)
{
    struct view_id work;
    ck_ok(fs_create_view(
        rig.fs,
        &(struct view_request){.name = "work", .is_transaction = true, .is_serializable = true},
        &work));
    put(work, "b/result", "ours");
    return work;
}

START_TEST(serializable_commit_is_refused_if_what_it_read_has_changed)
{
    const char *path = readings[_i / 2].read;
    struct view_id work = begin_serializable();
    if (path[strlen(path) - 1] == '/')
        ck_ok(fs_readdir(rig.fs, at(work, path), 0, true, ignore_dirent, NULL));
    else
        get(work, path);
    if (_i % 2)
        rig_remount();
    make_change(LIVE_VIEW, &readings[_i / 2].theirs, "theirs");
    const char *conflict = readings[_i / 2].conflict;
    ck_assert_int_eq(commit_for(work, PREFER_TRANSACTION), conflict ? -EBUSY : 0);
    ck_assert(!conflict || names_conflict(work, conflict));
}

START_TEST(finding_a_directory_not_empty_counts_as_listing_it)
{
    struct view_id work = begin_serializable();
    ck_assert_int_eq(fs_remove(rig.fs, at(work, ""), "a", true, &(uint64_t){0}), -ENOTEMPTY);
    remove_path(LIVE_VIEW, "a/f");
    ck_assert_int_eq(commit(work), -EBUSY);
}

START_TEST(mode_of_the_top_directory_counts_as_read_but_its_other_names_do_not)
{
    struct view_id work = begin_serializable();
    put(LIVE_VIEW, "unseen", "theirs");
    if (_i)
        ck_ok(fs_setattr(rig.fs, at(LIVE_VIEW, ""), FS_SET_MODE, &(struct fs_attr){.mode = 0700}));
    ck_assert_int_eq(commit(work), _i ? -EBUSY : 0);
    ck_assert(!_i || names_conflict(work, "."));
}

START_TEST(crash_makes_a_serializable_transaction_have_read_everything)
{
    struct view_id work = begin_serializable();
    rig_remount();
    get(work, "a/f");
    rig_crash(1);
    ck_ok(rig_open(LOG_WRITE));
    rig_remount();
    put(LIVE_VIEW, "a/f", "theirs");
    ck_assert_int_eq(commit(work), -EBUSY);
}

void add_commit_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, rig_stop);
    tcase_add_loop_test(tests, commit_is_refused_whole_only_on_a_collision, 0, COUNT_OF(pairs));
    tcase_add_loop_test(tests, preference_resolves_files_and_directories, 0,
                        2 * COUNT_OF(disputes));
    tcase_add_loop_test(tests, preference_never_mixes_the_blocks_of_two_sides, 0, 2);
    tcase_add_loop_test(tests, serializable_commit_is_refused_if_what_it_read_has_changed, 0,
                        2 * COUNT_OF(readings));
    tcase_add_loop_test(tests, file_that_both_sides_deleted_is_not_copied, 0, 2);
    tcase_add_loop_test(tests, restore_wins_over_a_write_but_not_over_a_move, 0, 2);
    tcase_add_test(tests, finding_a_directory_not_empty_counts_as_listing_it);
    tcase_add_loop_test(tests, mode_of_the_top_directory_counts_as_read_but_its_other_names_do_not,
                        0, 2);
    tcase_add_loop_test(tests, read_error_while_resolving_fails_the_whole_commit, 0, 30);
    tcase_add_test(tests, crash_makes_a_serializable_transaction_have_read_everything);
    tcase_add_test(tests, rollback_is_a_change_like_any_other);
    tcase_add_test(tests, name_that_another_commit_only_restored_is_no_conflict);
}
