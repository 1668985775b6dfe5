/* Restoring paths in the live tree. */
#include "tests/unit/inventory.h"

START_TEST(restore_changes_the_path_and_nothing_else)
{
    static struct inventory old;
    static struct inventory before;
    static struct inventory after;
    struct random random = {(uint64_t)_i};
    change_much(&random, LIVE_VIEW, 200);
    struct view_id source = snapshot("source");
    inventory_take(source, &old);
    for (int round = 0; round < 4; round++) {
        change_much(&random, LIVE_VIEW, 60);
        inventory_take(LIVE_VIEW, &before);
        const char *path =
            round == 3 ? "" : old.items[random_below(&random, (uint32_t)old.count)].path;
        struct view_id transaction;
        int result = prepare_restore(source, path, true, &transaction);
        if (result == -ENOTDIR)
            continue;
        ck_ok(result);
        ck_ok(commit(transaction));
        inventory_take(LIVE_VIEW, &after);
        assert_same_within(&old, &after, path, true);
        assert_same_within(&before, &after, path, false);
        ck_assert_str_eq(problems(false), "");
    }
    for (size_t i = 0; i < old.count; i++)
        for (size_t j = 0; j < i; j++)
            ck_assert((old.items[i].ino == old.items[j].ino) ==
                      (after.items[i].ino == after.items[j].ino));
}

/* Deletes a file of the directory d in a commit, after a pause. */
static void delete_after(int64_t pause_ns, const char *path)
{
    rig.env.now_ns += pause_ns;
    struct view_id work = begin("work");
    remove_path(work, path);
    ck_ok(commit(work));
}

START_TEST(deletion_of_a_directory_begins_after_the_last_long_pause)
{
    struct fs_restore restore = {0};
    struct view_id transaction;
    make_directory(LIVE_VIEW, "d");
    put(LIVE_VIEW, "d/junk", "junk");
    put(LIVE_VIEW, "d/first", "first");
    put(LIVE_VIEW, "d/last", "last");
    ck_ok(fs_keep_history(rig.fs));
    delete_after(NS_PER_S, "d/junk");
    delete_after(7200 * NS_PER_S, "d/first");
    delete_after(600 * NS_PER_S, "d/last");
    delete_after(600 * NS_PER_S, "d");
    ck_ok(fs_choose_deleted(rig.fs, &(struct path_pattern){"d", ""}, 1, &restore));
    ck_ok(fs_prepare_restore(rig.fs, &restore, &transaction));
    ck_assert_str_eq(get(transaction, "d/first"), "first");
    ck_assert_str_eq(get(transaction, "d/last"), "last");
    ck_assert_int_eq(fs_resolve(rig.fs, transaction, "d/junk", &(struct fs_attr){0}), -ENOENT);
    fs_restore_clear(&restore);
}

static void change_blocks(struct random *random, struct fs_ref file)
{
    static uint8_t noise[2 * STORE_BLOCK_BYTES];
    uint32_t roll = random_below(random, 4);
    uint64_t offset = random_below(random, (FILE_BYTES_MAX - sizeof noise) / KIB / 4) * KIB * 4;
    random_fill(random, noise, sizeof noise);
    ck_ok(roll == 0 ? fs_setattr(rig.fs, file, FS_SET_SIZE, &(struct fs_attr){.size = offset})
                    : try_write(file, offset, roll == 1 ? NULL : noise, sizeof noise));
}

START_TEST(restore_sees_through_holes_and_cuts)
{
    struct random random = {(uint64_t)_i};
    struct view_id views[6];
    put_noise(LIVE_VIEW, "a", 1, FILE_BYTES_MAX);
    for (size_t i = 0; i < COUNT_OF(views); i++) {
        for (uint32_t count = 1 + random_below(&random, 3); count > 0; count--)
            change_blocks(&random, at(LIVE_VIEW, "a"));
        views[i] = snapshot((char[]){(char)('a' + i), '\0'});
    }
    for (size_t i = 0; i < COUNT_OF(views); i++) {
        struct view_id source = views[random_below(&random, COUNT_OF(views))];
        struct view_id transaction;
        struct fs_attr attr;
        ck_ok(prepare_restore(source, "a", true, &transaction));
        ck_ok(commit(transaction));
        ck_ok(fs_getattr(rig.fs, at(source, "a"), &attr));
        ck_assert_uint_eq(fingerprint_of(at(LIVE_VIEW, "a"), &attr),
                          fingerprint_of(at(source, "a"), &attr));
    }
}

void add_restore_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, rig_start, rig_stop);
    tcase_add_loop_test(tests, restore_changes_the_path_and_nothing_else, 0, 150);
    tcase_add_test(tests, deletion_of_a_directory_begins_after_the_last_long_pause);
    tcase_add_loop_test(tests, restore_sees_through_holes_and_cuts, 0, 40);
}
