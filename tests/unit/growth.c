/* Growing an open store, and a store that manages its space. */
#include "store/parts.h"
#include "tests/support/memory.h"
#include "tests/unit/points.h"

#include <stdio.h>

#define HOST_BYTES GIB
#define HOUR_NS (60 * NS_PER_MINUTE)
/* This stands in for the 1 GiB that old history may always hold. */
#define SMALL_CAP_BYTES (2 * MIB)

static uint64_t image_bytes(void)
{
    return flash_superblock(rig.store->flash)->image_bytes;
}

static uint64_t host_bytes_taken(void)
{
    return disk_allocated_pages(rig.disk) * FLASH_PAGE_BYTES;
}

static int grow_to(uint64_t bytes)
{
    return store_grow(rig.store, bytes, &(struct error){0});
}

static void manage(uint64_t host_bytes)
{
    rig.disk->host_bytes = host_bytes;
    store_manage_space(rig.store);
    rig.store->managed.history_bytes_min = SMALL_CAP_BYTES;
}

/* Appends noise to a new file until the store refuses, and returns how much it took. */
static uint64_t fill(const char *path)
{
    uint8_t block[STORE_BLOCK_BYTES];
    put(LIVE_VIEW, path, "");
    for (uint64_t offset = 0;; offset += sizeof block) {
        make_noise(1, offset, block);
        int result = try_write(at(LIVE_VIEW, path), offset, block, sizeof block);
        if (result == -ENOSPC)
            return offset;
        ck_ok(result);
    }
}

/* Opens the store again after the wall clock has advanced. The machine has not been restarted. */
static void come_back_after(int64_t ns)
{
    rig_close();
    rig.env.wall_offset_ns += ns;
    ck_ok(rig_open(LOG_WRITE));
    manage(HOST_BYTES);
    ck_ok(fs_keep_history(rig.fs));
    pass_seconds(30);
}

/* Writes and deletes a file, and returns the point that has it. */
static struct view_id leave_in_history(uint64_t bytes)
{
    put_noise(LIVE_VIEW, "gone", bytes, bytes);
    pass_seconds(11);
    struct view_id point = newest_view().id;
    remove_path(LIVE_VIEW, "gone");
    pass_seconds(11);
    return point;
}

START_TEST(full_store_takes_more_once_grown_and_keeps_it_through_a_crash)
{
    uint64_t first = fill("first");
    ck_assert_int_eq(grow_to(MIB), -EINVAL);
    ck_assert_int_eq(grow_to(UINT64_MAX), -EFBIG);
    ck_ok(grow_to(2 * image_bytes()));
    uint64_t second = fill("second");
    ck_assert_uint_gt(second, first);
    ck_ok(fs_sync(rig.fs));
    uint64_t capacity = status().capacity_bytes;
    rig_crash(1);
    ck_ok(rig_open(LOG_WRITE));
    ck_assert_uint_eq(status().capacity_bytes, capacity);
    ck_assert(!status().found_bad_superblock);
    ck_ok(check_noise(at(LIVE_VIEW, "first"), 1, 0, first));
    ck_ok(check_noise(at(LIVE_VIEW, "second"), 1, 0, second));
}

START_TEST(growth_without_memory_changes_nothing)
{
    uint64_t before = image_bytes();
    put(LIVE_VIEW, "f", "text");
    uint64_t failures = 0;
    for (int result = -ENOMEM; result != 0; failures++) {
        ck_assert_int_eq(result, -ENOMEM);
        ck_assert_uint_eq(rig.disk->backing.size_bytes, before);
        allocation_fault = (struct allocation_fault){.armed = true, .allocations_before = failures};
        result = grow_to(2 * before);
        allocation_fault.armed = false;
        put(LIVE_VIEW, "g", "more");
    }
    ck_assert_uint_gt(failures, 5);
    rig_remount();
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "text");
}

START_TEST(host_that_loses_any_write_of_a_growth_loses_no_row)
{
    ck_ok(fs_sync(rig.fs));
    uint64_t size = 2 * image_bytes();
    rig.disk->fault = FAULT_LOST_WRITE;
    rig.disk->calls_before_fault = (uint32_t)_i;
    ck_ok(grow_to(size));
    ck_assert(rig.disk->has_struck);
    rig_crash(1);
    ck_ok(rig_open(LOG_WRITE));
    ck_assert_uint_eq(image_bytes(), size);
}

/* The file is longer than the image, and its last page is a hole or was torn. */
START_TEST(last_superblock_is_found_after_a_growth_that_was_cut_short)
{
    put(LIVE_VIEW, "f", "text");
    rig_close();
    ck_ok(rig.disk->backing.ops->resize(&rig.disk->backing, 2 * rig.disk->backing.size_bytes));
    disk_damage(rig.disk, disk_pages(rig.disk) - 1, (uint64_t)_i);
    ck_ok(rig_open(LOG_WRITE));
    rig_close();
    disk_damage(rig.disk, 0, 1);
    ck_ok(rig_open(LOG_WRITE));
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "text");
}

START_TEST(data_that_follows_the_image_in_its_file_is_left_alone)
{
    rig_close();
    uint64_t pages = disk_pages(rig.disk);
    uint8_t before[FLASH_PAGE_BYTES];
    uint8_t after[FLASH_PAGE_BYTES];
    uint64_t last = (pages + 9) * FLASH_PAGE_BYTES;
    ck_ok(rig.disk->backing.ops->resize(&rig.disk->backing, last + FLASH_PAGE_BYTES));
    disk_damage(rig.disk, pages + 8, 2);
    ck_ok(backing_read(&rig.disk->backing, last, before, sizeof before));
    ck_ok(rig_open(LOG_WRITE));
    ck_ok(backing_read(&rig.disk->backing, last, after, sizeof after));
    ck_assert_mem_eq(before, after, sizeof before);
}

START_TEST(managed_store_grows_rather_than_drop_history)
{
    manage(HOST_BYTES);
    struct view_id point = leave_in_history(6 * MIB);
    put_noise(LIVE_VIEW, "large", 2, 40 * MIB);
    ck_assert_str_ne(get(point, "gone"), "(absent)");
    const uint32_t *bands = flash_superblock(rig.store->flash)->geometry.band_ends;
    for (size_t band = 1; band < 4; band++)
        ck_assert_uint_ge(bands[band], 2 * (uint64_t)bands[band - 1]);
    rig_remount();
    ck_ok(check_noise(at(LIVE_VIEW, "large"), 2, 0, 40 * MIB));
}

/* A host of 40 MiB keeps 10 MiB for others. */
START_TEST(managed_store_leaves_the_host_its_margin_and_then_history_yields)
{
    manage(40 * MIB);
    struct view_id point = leave_in_history(6 * MIB);
    struct store_status before = status();
    uint64_t written = fill("large");
    ck_assert(!is_kept(point));
    ck_assert_uint_le(host_bytes_taken(), 30 * MIB);
    uint64_t promised = before.capacity_bytes - before.used_bytes;
    ck_assert_uint_gt(written, promised / 10 * 9);
    ck_assert_uint_lt(written, promised / 10 * 12);
    remove_path(LIVE_VIEW, "large");
    put_noise(LIVE_VIEW, "again", 2, written / 2);
}

START_TEST(last_growth_on_a_host_without_holes_can_be_used)
{
    rig.disk->lacks_holes = true;
    manage(40 * MIB);
    ck_assert_uint_gt(fill("large"), 19 * MIB);
    ck_assert_uint_eq(image_bytes(), 30 * MIB);
}

START_TEST(host_that_others_have_filled_costs_only_the_history_that_a_write_needs)
{
    manage(400 * MIB);
    struct view_id oldest = leave_in_history(6 * MIB);
    struct view_id newest = leave_in_history(5 * MIB);
    uint64_t taken = host_bytes_taken();
    rig.disk->host_bytes = taken + MIB;
    put_noise(LIVE_VIEW, "new", 2, 4 * MIB);
    ck_assert(!is_kept(oldest) && is_kept(newest));
    ck_assert_uint_le(host_bytes_taken(), taken + MIB);
}

START_TEST(managed_store_grows_as_far_as_the_host_lets_a_file)
{
    manage(HOST_BYTES);
    rig.disk->size_bytes_max = 17 * MIB;
    fill("large");
    ck_assert_uint_gt(image_bytes(), 15 * MIB);
    ck_assert_uint_lt(status().capacity_bytes - status().used_bytes, MIB);
}

/* The limit is the live tree if that is larger, and a snapshot is no part of the live tree. */
START_TEST(old_history_shrinks_to_its_limit_in_a_short_mount_and_the_host_gets_the_space)
{
    rig.env.now_ns += HOUR_NS;
    manage(HOST_BYTES);
    put_noise(LIVE_VIEW, "kept", 1, 5 * MIB);
    if (_i) {
        snapshot("s");
        remove_path(LIVE_VIEW, "kept");
    }
    struct view_id oldest = leave_in_history(8 * MIB);
    struct view_id middle = leave_in_history(3 * MIB);
    struct view_id newest = leave_in_history(MIB);
    come_back_after(23 * HOUR_NS);
    ck_assert(is_kept(oldest));
    uint64_t taken = host_bytes_taken();
    come_back_after(2 * HOUR_NS);
    ck_assert(!is_kept(oldest) && is_kept(middle) == !_i && is_kept(newest));
    ck_assert_uint_lt(host_bytes_taken(), taken - 8 * MIB);
}

START_TEST(wall_clock_is_doubted_for_an_hour_after_the_boot_and_a_timer_ends_that)
{
    manage(HOST_BYTES);
    struct view_id point = leave_in_history(4 * MIB);
    come_back_after(2 * NS_PER_DAY);
    ck_assert_int_lt(rig.env.now_ns, HOUR_NS / 2);
    pass_seconds(600);
    ck_assert(is_kept(point));
    rig_idle();
    ck_assert(!is_kept(point));
}

START_TEST(undo_point_and_shelved_work_age_out_too)
{
    rig.env.now_ns += HOUR_NS;
    manage(HOST_BYTES);
    put_noise(LIVE_VIEW, "large", 1, 4 * MIB);
    struct view_id work = begin("shelved");
    put_noise(work, "other", 2, 3 * MIB);
    ck_ok(fs_shelve(rig.fs, work));
    work = begin("committed");
    remove_path(work, "large");
    ck_ok(commit(work));
    come_back_after(HOUR_NS);
    ck_assert_uint_gt(status().history_bytes, 7 * MIB);
    come_back_after(NS_PER_DAY);
    ck_assert_uint_lt(status().history_bytes, SMALL_CAP_BYTES);
}

/* Every segment is left half dead, which an ordinary store with room to spare does not groom. */
START_TEST(scattered_deletions_go_back_to_the_host)
{
    char name[16];
    manage(HOST_BYTES);
    for (int i = 0; i < 400; i++) {
        snprintf(name, sizeof name, "%d", i);
        put_noise(LIVE_VIEW, name, (uint64_t)i, 32 * KIB);
    }
    rig_idle();
    uint64_t taken = host_bytes_taken();
    for (int i = 0; i < 400; i += 2) {
        snprintf(name, sizeof name, "%d", i);
        remove_path(LIVE_VIEW, name);
    }
    ck_ok(fs_drop_history(rig.fs));
    rig_idle();
    ck_assert_uint_lt(host_bytes_taken(), taken / 10 * 7);
}

START_TEST(first_image_suits_any_tree_and_can_grow_far)
{
    static const uint64_t sizes[] = {0, MIB, 10 * GIB, 300 * GIB, 4096 * GIB, UINT64_MAX};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct flash_params params = store_params_for(sizes[i], sizes[i] / (16 * KIB));
        struct superblock super;
        ck_ok(superblock_plan(&params, &rig.env.env, &super, &(struct error){0}));
        ck_assert_uint_ge(super.image_bytes / 2, min_u64(sizes[i], 8192 * GIB));
        ck_assert_uint_ge(geometry_image_bytes_max(&super.geometry), 1024 * GIB);
    }
}

void add_growth_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start_with_history, rig_stop);
    tcase_add_test(tests, full_store_takes_more_once_grown_and_keeps_it_through_a_crash);
    tcase_add_test(tests, growth_without_memory_changes_nothing);
    tcase_add_loop_test(tests, host_that_loses_any_write_of_a_growth_loses_no_row, 0, 3);
    tcase_add_loop_test(tests, last_superblock_is_found_after_a_growth_that_was_cut_short, 0, 2);
    tcase_add_test(tests, data_that_follows_the_image_in_its_file_is_left_alone);
    tcase_add_test(tests, managed_store_grows_rather_than_drop_history);
    tcase_add_test(tests, managed_store_leaves_the_host_its_margin_and_then_history_yields);
    tcase_add_test(tests, last_growth_on_a_host_without_holes_can_be_used);
    tcase_add_test(tests, host_that_others_have_filled_costs_only_the_history_that_a_write_needs);
    tcase_add_test(tests, managed_store_grows_as_far_as_the_host_lets_a_file);
    tcase_add_loop_test(
        tests, old_history_shrinks_to_its_limit_in_a_short_mount_and_the_host_gets_the_space, 0, 2);
    tcase_add_test(tests, wall_clock_is_doubted_for_an_hour_after_the_boot_and_a_timer_ends_that);
    tcase_add_test(tests, undo_point_and_shelved_work_age_out_too);
    tcase_add_test(tests, scattered_deletions_go_back_to_the_host);
    tcase_add_test(tests, first_image_suits_any_tree_and_can_grow_far);
}
