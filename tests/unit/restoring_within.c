/* Restoring paths within a transaction. */
#include "tests/unit/inventory.h"

struct choice {
    struct fs_restore restore;
    const char *paths[2];
};

static bool is_chosen(const struct choice *choice, const char *path)
{
    return lies_within(path, choice->paths[0]) || lies_within(path, choice->paths[1]);
}

/* Compares what lies within the chosen paths, or else what is neither within nor above them. */
static void assert_same_as_chosen(struct inventory *a, struct inventory *b,
                                  const struct choice *choice, bool inside)
{
    for (int turn = 0; turn < 2; turn++) {
        const struct inventory *from = turn ? a : b;
        for (const struct item *item = from->items + 1; item < from->items + from->count; item++) {
            const struct item *counterpart = inventory_find(turn ? b : a, item->path);
            if (is_chosen(choice, item->path) == inside &&
                (inside || !(lies_within(choice->paths[0], item->path) ||
                             lies_within(choice->paths[1], item->path))))
                ck_assert_msg(counterpart && counterpart->fingerprint == item->fingerprint,
                              "%s differs", item->path);
        }
    }
}

static void choose_two(struct random *random, struct view_id source, const struct inventory *tree,
                       struct choice *choice)
{
    struct path_pattern patterns[2];
    *choice = (struct choice){.restore.keeps_times = true};
    for (size_t i = 0; i < 2; i++) {
        choice->paths[i] = tree->items[random_below(random, (uint32_t)tree->count)].path;
        patterns[i] = (struct path_pattern){choice->paths[i], ""};
    }
    ck_ok(fs_choose_from(rig.fs, source, patterns, 2, &choice->restore));
}

/* Makes the restore, and checks that its preview listed as much. */
static int restore_in(struct fs_restore_in *request)
{
    struct fs_changes foreseen = {0};
    struct fs_changes made = {0};
    int expected = fs_preview_restore_in(rig.fs, request, &foreseen);
    int result = fs_restore_in(rig.fs, request, &made);
    ck_assert_int_eq(result, expected);
    ck_assert_uint_eq(made.inos.length, foreseen.inos.length);
    ck_assert_uint_eq(made.names.length, foreseen.names.length);
    fs_changes_free(&foreseen);
    fs_changes_free(&made);
    return result;
}

static struct view_id begin_backup(struct view_id original)
{
    struct view_id backup;
    ck_ok(fs_create_view(
        rig.fs,
        &(struct view_request){
            .name = "backup", .is_transaction = true, .is_part = true, .from = original},
        &backup));
    return backup;
}

START_TEST(restore_in_a_transaction_changes_its_paths_and_keeps_what_it_replaces)
{
    static struct inventory old;
    static struct inventory before;
    static struct inventory after;
    struct random random = {(uint64_t)_i};
    struct view_id sources[3];
    change_much(&random, LIVE_VIEW, 200);
    sources[0] = snapshot("early");
    sources[1] = begin("other");
    change_much(&random, sources[1], 60);
    change_much(&random, LIVE_VIEW, 40);
    sources[2] = snapshot("base");
    struct view_id work = begin("work");
    for (int round = 0; round < 4; round++) {
        struct choice choice;
        struct view_id source = sources[random_below(&random, COUNT_OF(sources))];
        change_much(&random, work, 60);
        inventory_take(source, &old);
        inventory_take(work, &before);
        choose_two(&random, source, &old, &choice);
        struct fs_restore_in request = {&choice.restore, work, begin_backup(work), false, false};
        int result = restore_in(&request);
        ck_assert(result == 0 || result == -ENOTDIR);
        inventory_take(work, &after);
        assert_same_as_chosen(result == 0 ? &old : &before, &after, &choice, true);
        assert_same_as_chosen(&before, &after, &choice, false);
        inventory_take(request.backup, &after);
        if (result == 0 && request.has_backed_up)
            assert_same_as_chosen(&before, &after, &choice, true);
        ck_assert_str_eq(problems(false), "");
        ck_ok(fs_drop(rig.fs, request.backup));
        fs_restore_clear(&choice.restore);
    }
    ck_ok(commit(work));
    rig_remount();
    ck_assert_str_eq(problems(false), "");
}

START_TEST(taking_back_everything_leaves_a_transaction_as_its_base)
{
    static struct inventory base;
    static struct inventory before;
    static struct inventory after;
    struct random random = {(uint64_t)_i};
    struct fs_restore restore = {.keeps_times = true};
    struct view_info work;
    change_much(&random, LIVE_VIEW, 200);
    inventory_take(LIVE_VIEW, &base);
    ck_ok(fs_describe_view(rig.fs, begin("work"), &work));
    change_much(&random, work.id, 20 + random_below(&random, 200));
    change_much(&random, LIVE_VIEW, 40);
    inventory_take(work.id, &before);
    ck_ok(fs_choose_from_base(rig.fs, &work, &(struct path_pattern){"", ""}, 1, &restore));
    struct fs_restore_in request = {&restore, work.id, begin_backup(work.id), false, false};
    ck_ok(restore_in(&request));
    inventory_take(work.id, &after);
    assert_same_within(&base, &after, "", true);
    inventory_take(request.backup, &after);
    if (request.has_backed_up)
        assert_same_within(&before, &after, "", true);
    ck_ok(restore_in(&request));
    ck_assert(!request.has_changed);
    fs_restore_clear(&restore);
    ck_ok(commit_for(work.id, _i % 2 ? PREFER_LIVE : PREFER_TRANSACTION));
    ck_assert_str_eq(problems(false), "");
}

START_TEST(restore_in_a_transaction_that_does_not_fit_changes_nothing)
{
    struct fs_restore restore = {0};
    uint64_t size = status().capacity_bytes * 2 / 5 / STORE_BLOCK_BYTES * STORE_BLOCK_BYTES;
    put_noise(LIVE_VIEW, "big", 1, size);
    put(LIVE_VIEW, "small", "old");
    struct view_id source = snapshot("source");
    remove_path(LIVE_VIEW, "big");
    struct view_id work = begin("work");
    put_noise(work, "big", 2, size);
    put(work, "small", "new");
    ck_ok(fs_choose_from(rig.fs, source, &(struct path_pattern){"", ""}, 1, &restore));
    struct fs_restore_in request = {&restore, work, begin_backup(work), false, false};
    ck_assert_int_eq(fs_restore_in(rig.fs, &request, NULL), -ENOSPC);
    ck_assert_str_eq(get(work, "small"), "new");
    ck_assert_int_eq(check_noise(at(work, "big"), 2, 0, size), 0);
    fs_restore_clear(&restore);
}

void add_within_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, rig_start, rig_stop);
    tcase_add_loop_test(
        tests, restore_in_a_transaction_changes_its_paths_and_keeps_what_it_replaces, 0, 80);
    tcase_add_loop_test(tests, taking_back_everything_leaves_a_transaction_as_its_base, 0, 80);
    tcase_add_test(tests, restore_in_a_transaction_that_does_not_fit_changes_nothing);
}
