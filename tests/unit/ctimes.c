/* The times that a rollback or a commit leaves when a crash or a full store cuts it short. */
#include "tests/unit/rig.h"

#include <stdio.h>

enum {
    FILES = 600
};

static const char *name_of(int file)
{
    static char name[16];
    snprintf(name, sizeof name, "%d", file);
    return name;
}

static void put_all(const char *text)
{
    for (int i = 0; i < FILES; i++)
        put(LIVE_VIEW, name_of(i), text);
    rig.env.now_ns += NS_PER_S;
}

static int64_t ctime_of(struct view_id view, const char *path)
{
    struct fs_attr attr;
    ck_ok(fs_getattr(rig.fs, at(view, path), &attr));
    return attr.changed.tv_sec * NS_PER_S + attr.changed.tv_nsec;
}

static void check_all_changed_since(struct view_id view, int64_t ns)
{
    for (int i = 0; i < FILES; i++)
        ck_assert_int_ge(ctime_of(view, name_of(i)), ns);
}

/* Rolls back with new ctimes, and returns the time at which the rollback began. */
static int64_t roll_back_renewing(struct view_id target)
{
    struct fs_changes changes = {0};
    int64_t start_ns = rig.env.now_ns += NS_PER_S;
    ck_ok(fs_rollback(rig.fs, target, true, &changes));
    fs_changes_free(&changes);
    return start_ns;
}

/* Files with this much inline content make a renewal span many writes to the disk. */
static const char *long_text(char letter)
{
    static char text[500];
    memset(text, letter, sizeof text - 1);
    return text;
}

static void keep_crash_state(void *context, struct disk *disk)
{
    struct disk *state = disk_after_kill(disk, 1);
    ck_ok(buffer_append(context, &state, sizeof(struct disk *)));
}

START_TEST(crash_amid_a_rollback_leaves_no_old_ctime)
{
    put(LIVE_VIEW, "untouched", "");
    put_all(long_text('a'));
    struct view_id old = snapshot("old");
    put_all("new");
    int64_t untouched_ns = ctime_of(LIVE_VIEW, "untouched");
    ck_ok(fs_sync(rig.fs));

    struct buffer states = {0};
    rig.disk->on_change = keep_crash_state;
    rig.disk->context = &states;
    int64_t start_ns = roll_back_renewing(old);
    ck_ok(fs_sync(rig.fs));
    rig.disk->on_change = NULL;
    rig_remount();
    ck_assert_int_eq(ctime_of(LIVE_VIEW, "untouched"), untouched_ns);

    uint32_t cut_short = 0;
    struct disk **all = states.data;
    for (size_t i = 0; i < states.length / sizeof(struct disk *); i++) {
        rig_close();
        disk_free(rig.disk);
        rig.disk = all[i];
        ck_ok(rig_open(i % 2 ? LOG_READ : LOG_WRITE));
        if (strcmp(get(LIVE_VIEW, "0"), "new") != 0)
            check_all_changed_since(LIVE_VIEW, start_ns);
        cut_short += ctime_of(LIVE_VIEW, "untouched") != untouched_ns;
        ck_assert_int_eq(ctime_of(old, "untouched"), untouched_ns);
    }
    ck_assert_uint_gt(cut_short, 0);
    buffer_free(&states);
}

static void fill_store(void)
{
    static uint8_t noise[4 * KIB];
    put(LIVE_VIEW, "filler", "");
    random_fill(&(struct random){1}, noise, sizeof noise);
    while (try_write(at(LIVE_VIEW, "filler"), FS_APPEND, noise, sizeof noise) == 0)
        continue;
}

static int count_state(void *context, const struct view_info *view, const struct fs_attr *attr)
{
    *(int *)context += attr->mode != 0;
    return 0;
}

START_TEST(rollback_on_a_full_store_leaves_no_old_ctime)
{
    put(LIVE_VIEW, "untouched", "");
    put_all(long_text('a'));
    struct view_id old = snapshot("old");
    int64_t old_ns = ctime_of(old, "0");
    put_all("new");
    struct view_id new = snapshot("new");
    fill_store();

    int64_t start_ns = 0;
    for (int round = 0; round < 20; round++) {
        start_ns = roll_back_renewing(round % 2 ? new : old);
        check_all_changed_since(LIVE_VIEW, start_ns);
    }
    ck_ok(fs_drop_history(rig.fs));
    struct view_id later = snapshot("later");
    rig_remount();
    check_all_changed_since(LIVE_VIEW, start_ns);
    check_all_changed_since(later, start_ns);
    ck_assert_int_eq(ctime_of(old, "0"), old_ns);
    ck_assert_int_ge(ctime_of(LIVE_VIEW, "untouched"), start_ns); /* so there was no room */
    int states = 0;
    ck_ok(fs_path_history(rig.fs, "untouched", count_state, &states));
    ck_assert_int_eq(states, 1);
    ck_assert_str_eq(problems(false), "");
}

/* Leaves a ctime floor in force, as a rollback on a full store does. */
static void roll_back_without_room(struct view_id target)
{
    struct container *container = store_container_at(rig.store, 0);
    rig.env.now_ns += NS_PER_S;
    store_lock_write(rig.store);
    ck_ok(store_rollback(store_view(container, target), true, &(struct batch){0}));
    store_finish_rollback(container, false);
    store_unlock_write(rig.store);
}

/* The floor gives both versions of the file the same ctime. */
START_TEST(rollback_under_a_ctime_floor_conflicts_only_if_it_changes_the_file)
{
    put(LIVE_VIEW, "f", "old");
    struct view_id old = snapshot("old");
    rig.env.now_ns += NS_PER_S;
    put(LIVE_VIEW, "f", "new");
    struct view_id new = snapshot("new");
    roll_back_without_room(new);

    struct view_id work = begin("work");
    rig.env.now_ns += NS_PER_S;
    put(work, "f", "ours");
    if (_i)
        put(LIVE_VIEW, "f", "undone");
    roll_back_renewing(_i ? new : old);
    ck_assert_int_eq(commit(work), _i ? 0 : -EBUSY);
}

static int64_t mtime_of(struct view_id view, const char *path)
{
    struct fs_attr attr;
    ck_ok(fs_getattr(rig.fs, at(view, path), &attr));
    return attr.modified.tv_sec * NS_PER_S + attr.modified.tv_nsec;
}

START_TEST(crash_amid_a_commit_leaves_an_edited_source_newer_than_its_products)
{
    put(LIVE_VIEW, "source", "old");
    put(LIVE_VIEW, "other", "old");
    struct view_id work = begin("work");
    rig.env.now_ns += NS_PER_S;
    fs_record_open(rig.fs, at(work, "source"));
    fs_record_open(rig.fs, at(work, "other"));
    fs_record_open(rig.fs, at(LIVE_VIEW, "source"));
    for (int i = 0; i < FILES; i++)
        put(work, name_of(i), long_text('a'));
    rig.env.now_ns += NS_PER_S;
    put(work, "source", "edited after the build");
    put(LIVE_VIEW, "other", "edited");
    rig.env.now_ns += NS_PER_S;
    ck_ok(fs_sync(rig.fs));

    struct buffer states = {0};
    struct buffer renewed = {0};
    rig.disk->on_change = keep_crash_state;
    rig.disk->context = &states;
    ck_ok(fs_renew_for_commit(rig.fs, work, &renewed));
    ck_ok(fs_sync(rig.fs));
    rig.disk->on_change = NULL;

    struct disk **all = states.data;
    for (size_t i = 0; i < states.length / sizeof(struct disk *); i++) {
        rig_close();
        disk_free(rig.disk);
        rig.disk = all[i];
        ck_ok(rig_open(LOG_WRITE));
        for (int file = 0; file < FILES; file++)
            ck_assert_int_gt(mtime_of(work, "source"), mtime_of(work, name_of(file)));
    }
    buffer_free(&renewed);
    buffer_free(&states);
}

void add_ctime_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, rig_start, rig_stop);
    tcase_add_test(tests, crash_amid_a_rollback_leaves_no_old_ctime);
    tcase_add_test(tests, rollback_on_a_full_store_leaves_no_old_ctime);
    tcase_add_loop_test(tests, rollback_under_a_ctime_floor_conflicts_only_if_it_changes_the_file,
                        0, 2);
    tcase_add_test(tests, crash_amid_a_commit_leaves_an_edited_source_newer_than_its_products);
}
