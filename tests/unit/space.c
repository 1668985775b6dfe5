/* A full store, and a full host. */
#include "log/open/parts.h"
#include "store/parts.h"
#include "tests/unit/rig.h"

#include <stdio.h>

static const char *numbered(uint32_t number)
{
    static char name[16];
    snprintf(name, sizeof name, "%u", number);
    return name;
}

/* Makes files of that length until not even an empty one fits. Returns how many. */
static uint32_t fill(struct view_id view, size_t length)
{
    static uint8_t noise[64 * KIB];
    uint32_t count = 0;
    int result;
    while ((result = try_make(view, numbered(count), S_IFREG)) == 0) {
        random_fill(&(struct random){count}, noise, length);
        result = try_write(at(view, numbered(count++)), 0, noise, length);
        ck_assert(result == 0 || result == -ENOSPC);
    }
    ck_assert_int_eq(result, -ENOSPC);
    ck_assert_uint_le(status().capacity_bytes - status().used_bytes, 2 * KIB);
    return count;
}

static uint32_t count_views(void)
{
    uint32_t count = 0;
    for (struct view_info info = {.id = LIVE_VIEW}; fs_next_view(rig.fs, info.id, &info) == 0;)
        count++;
    return count;
}

static const size_t lengths[] = {0, 400, 5000, 64 * KIB};

START_TEST(all_can_be_deleted_from_a_full_store_while_a_snapshot_holds_it)
{
    put_noise(LIVE_VIEW, "spare", 1, 4 * KIB);
    uint32_t count = fill(LIVE_VIEW, lengths[_i]);
    remove_path(LIVE_VIEW, "spare");
    struct view_id all = snapshot("all");
    for (uint32_t i = 0; i < count; i++)
        remove_path(LIVE_VIEW, numbered(i));
    rig_remount();
    ck_ok(fs_drop(rig.fs, all));
    ck_assert_uint_ge(fill(LIVE_VIEW, lengths[_i]), count * 9 / 10);
}

static uint64_t lasting_bytes(void)
{
    rig_idle();
    return status().used_bytes - status().tombstone_bytes;
}

START_TEST(renaming_hard_links_takes_no_more_space)
{
    put(LIVE_VIEW, "a", "text");
    ck_ok(fs_link(rig.fs, at(LIVE_VIEW, ""), "b", at(LIVE_VIEW, "a").ino, &(struct fs_attr){0}));
    uint64_t before = lasting_bytes();
    move(LIVE_VIEW, "a", "c");
    ck_assert_uint_eq(lasting_bytes(), before);
    move(LIVE_VIEW, "b", "d");
    ck_assert_uint_eq(lasting_bytes(), before);
    ck_assert_str_eq(problems(false), "");
}

START_TEST(abort_and_rollback_work_on_a_full_store_and_writing_resumes)
{
    struct view_id empty = snapshot("empty");
    struct view_id work = begin("work");
    fill(work, lengths[_i]);
    ck_ok(fs_drop(rig.fs, work));
    fill(LIVE_VIEW, lengths[_i]);
    ck_ok(roll_back(empty));
    store_collect(rig.store);
    ck_assert_uint_le(status().used_bytes, status().capacity_bytes / 10);
    ck_assert_uint_ge(status().history_bytes, status().capacity_bytes / 10 * 9);
    put_noise(LIVE_VIEW, "again", 1, 4 * MIB);
}

START_TEST(commit_without_room_changes_nothing_and_keeps_the_transaction)
{
    enum {
        DIRECTORIES = 400
    };
    char path[32];
    for (uint32_t i = 0; i < DIRECTORIES; i++) {
        snprintf(path, sizeof path, "d%u", i);
        make_directory(LIVE_VIEW, path);
    }
    struct view_id work = begin("work");
    for (uint32_t i = 0; i < 2 * DIRECTORIES; i++) {
        snprintf(path, sizeof path, "d%u/%s", i / 2, i % 2 ? "ours" : "theirs");
        put(i % 2 ? work : LIVE_VIEW, path, "text");
    }
    fill(LIVE_VIEW, 64 * KIB);
    ck_assert_int_eq(commit(work), -ENOSPC);
    ck_assert_str_eq(get(LIVE_VIEW, "d0/ours"), "(absent)");
    for (uint32_t i = 0; i < 4; i++)
        remove_path(LIVE_VIEW, numbered(i));
    ck_ok(commit(work));
    ck_assert_str_eq(get(LIVE_VIEW, "d0/ours"), "text");
    ck_assert_str_eq(problems(false), "");
}

START_TEST(freed_space_returns_to_the_host_by_itself)
{
    put_noise(LIVE_VIEW, "f", 1, 6 * MIB);
    ck_assert_uint_ge(disk_allocated_pages(rig.disk), 6 * MIB / FLASH_PAGE_BYTES);
    remove_path(LIVE_VIEW, "f");
    rig_idle();
    /* The labels, two open segments and three in reserve. */
    ck_assert_uint_le(disk_allocated_pages(rig.disk), 2 * RIG_ROWS + 6 * RIG_ROW_PAGES);
}

START_TEST(full_host_is_named_and_writing_resumes_when_it_has_room)
{
    static uint8_t noise[16 * KIB];
    random_fill(&(struct random){1}, noise, sizeof noise);
    put(LIVE_VIEW, "f", "");
    rig.disk->fault = FAULT_FULL;
    int result;
    while ((result = try_write(at(LIVE_VIEW, "f"), FS_APPEND, noise, sizeof noise)) == 0)
        continue;
    ck_assert_int_eq(result, -ENOSPC);
    ck_assert_ptr_nonnull(strstr(rig.env.last_message, "the host has no space"));
    ck_ok(fs_sync(rig.fs));
    rig.disk->fault = FAULT_NONE;
    put_noise(LIVE_VIEW, "g", 1, MIB);
}

START_TEST(small_files_can_be_deleted_in_any_order_on_a_full_host)
{
    enum {
        FILES = 1009 /* a prime, so that any stride visits every file */
    };
    for (uint32_t i = 0; i < FILES; i++)
        put_noise(LIVE_VIEW, numbered(i), i, 4 * KIB);
    rig.disk->fault = FAULT_FULL;
    ck_ok(fs_sync(rig.fs));
    while (try_write(at(LIVE_VIEW, "0"), FS_APPEND, "more", 4) == 0)
        continue;
    for (uint32_t i = 0; i < FILES; i++)
        remove_path(LIVE_VIEW, numbered(i * 131 % FILES));
    rig_idle();
    ck_assert_uint_ge(rig.disk->free_pages, FILES / 2);
}

START_TEST(gc_does_not_use_up_the_spares_of_a_full_host)
{
    enum {
        FILES = 20
    };
    for (uint32_t i = 0; i < FILES; i++)
        put(LIVE_VIEW, numbered(i), "text");
    put_noise(LIVE_VIEW, "big", 1, MIB);
    snapshot("all");
    rig.disk->fault = FAULT_FULL;
    ck_ok(fs_sync(rig.fs));
    while (try_write(at(LIVE_VIEW, "big"), FS_APPEND, "more", 4) == 0)
        continue;
    for (uint32_t i = 0; i < FILES; i++) {
        ck_ok(store_gc(rig.store));
        rig.disk->free_pages = 0; /* another program takes what comes back */
        remove_path(LIVE_VIEW, numbered(i));
    }
}

START_TEST(spare_is_replaced_while_the_host_has_room)
{
    put_noise(LIVE_VIEW, "f", 1, MIB);
    struct view_id unwanted = snapshot("unwanted");
    rig_remount();
    ck_ok(fs_drop(rig.fs, unwanted));
    ck_assert_uint_eq(rig.store->log->reserve->count, 2);
}

START_TEST(undo_gives_way_on_a_full_host)
{
    struct view_id empty = snapshot("empty");
    put_noise(LIVE_VIEW, "f", 1, 4 * MIB);
    rig.disk->fault = FAULT_FULL;
    ck_ok(fs_sync(rig.fs));
    ck_ok(roll_back(empty));
    put_noise(LIVE_VIEW, "g", 2, 2 * MIB);
    ck_assert_int_eq(fs_find_undo(rig.fs, CAUSE_ROLLBACK, &(struct view_info){0}), -ENOENT);
}

START_TEST(mount_on_a_full_host_does_not_trade_the_undo_for_an_orphan)
{
    struct view_id empty = snapshot("empty");
    struct view_id work = begin("work");
    uint64_t orphan;
    put(work, "open", "text");
    ck_ok(fs_remove(rig.fs, (struct fs_ref){work, FS_ROOT}, "open", false, &orphan));
    put_noise(LIVE_VIEW, "f", 1, 4 * MIB);
    ck_ok(roll_back(empty));
    rig_close();
    rig.disk->fault = FAULT_FULL;
    rig.disk->has_struck = true;
    ck_ok(rig_open(LOG_WRITE));
    struct view_info undo;
    ck_ok(fs_find_undo(rig.fs, CAUSE_ROLLBACK, &undo));
    ck_ok(check_noise(at(undo.id, "f"), 1, 0, 4 * MIB));
}

START_TEST(mount_on_a_full_host_does_not_trade_older_points_for_an_orphan)
{
    enum {
        COMMITS = 4
    };
    ck_ok(fs_keep_history(rig.fs));
    put_noise(LIVE_VIEW, "f", 1, 4 * MIB);
    for (uint32_t i = 0; i < COMMITS; i++) {
        struct view_id step = begin("step");
        put(step, numbered(i), "text");
        ck_ok(commit(step));
    }
    struct view_id work = begin("work");
    uint64_t orphan;
    put(work, "open", "text");
    ck_ok(fs_remove(rig.fs, (struct fs_ref){work, FS_ROOT}, "open", false, &orphan));
    ck_ok(fs_keep_history(rig.fs)); /* takes the point that closing would add */
    uint32_t views = count_views();
    ck_assert_uint_gt(views, COMMITS);
    rig_close();
    rig.disk->fault = FAULT_FULL;
    rig.disk->has_struck = true;
    ck_ok(rig_open(LOG_WRITE));
    ck_assert_uint_eq(count_views(), views);
}

START_TEST(grown_store_takes_more)
{
    uint32_t count = fill(LIVE_VIEW, 64 * KIB);
    rig_close();
    ck_assert_int_eq(superblock_grow(&rig.disk->backing, &rig.env.env, MIB, &(struct error){0}),
                     -EINVAL);
    ck_ok(superblock_grow(&rig.disk->backing, &rig.env.env, 32 * MIB, &(struct error){0}));
    ck_ok(rig_open(LOG_WRITE));
    put_noise(LIVE_VIEW, "more", 1, 12 * MIB);
    at(LIVE_VIEW, numbered(count - 1));
    ck_assert_str_eq(problems(false), "");
}

START_TEST(three_quarters_of_any_large_image_take_data)
{
    struct superblock super;
    struct flash_params params = {.image_bytes = (GIB << _i) + (uint64_t)_i * MIB,
                                  .parity_dies = 1};
    rig_close();
    ck_ok(superblock_plan(&params, &rig.env.env, &super, &(struct error){0}));
    ck_ok(superblock_format(&rig.disk->backing, &super, &(struct error){0}));
    ck_ok(rig_open(LOG_WRITE));
    /* The records of large files take less than 1% of that. */
    ck_assert_uint_ge(status().capacity_bytes, params.image_bytes / 100 * 76);
}

void add_space_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, rig_start, rig_stop);
    tcase_add_loop_test(tests, all_can_be_deleted_from_a_full_store_while_a_snapshot_holds_it, 0,
                        COUNT_OF(lengths));
    tcase_add_loop_test(tests, abort_and_rollback_work_on_a_full_store_and_writing_resumes, 0,
                        COUNT_OF(lengths));
    tcase_add_test(tests, renaming_hard_links_takes_no_more_space);
    tcase_add_test(tests, commit_without_room_changes_nothing_and_keeps_the_transaction);
    tcase_add_test(tests, freed_space_returns_to_the_host_by_itself);
    tcase_add_test(tests, full_host_is_named_and_writing_resumes_when_it_has_room);
    tcase_add_test(tests, small_files_can_be_deleted_in_any_order_on_a_full_host);
    tcase_add_test(tests, gc_does_not_use_up_the_spares_of_a_full_host);
    tcase_add_test(tests, spare_is_replaced_while_the_host_has_room);
    tcase_add_test(tests, undo_gives_way_on_a_full_host);
    tcase_add_test(tests, mount_on_a_full_host_does_not_trade_the_undo_for_an_orphan);
    tcase_add_test(tests, mount_on_a_full_host_does_not_trade_older_points_for_an_orphan);
    tcase_add_test(tests, grown_store_takes_more);
    tcase_add_loop_test(tests, three_quarters_of_any_large_image_take_data, 0, 4);
}
