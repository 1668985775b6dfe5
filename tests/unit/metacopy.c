/* Metadata copies: damage costs the data that it hits, but no key, name, inode or fact. */
#include "tests/unit/rig.h"

#include <stdio.h>

#define FILE_BYTES (512 * KIB)

enum {
    SMALL_FILES = 150
};

static const char *small_name(int number)
{
    static char path[32];
    snprintf(path, sizeof path, "d/%d", number);
    return path;
}

/* Builds a history in which the loss of any fact or tombstone would show. */
static void make_history(void)
{
    make_directory(LIVE_VIEW, "d");
    put(LIVE_VIEW, "deleted", "must not return");
    put_noise(LIVE_VIEW, "f", 1, FILE_BYTES);
    for (int i = 0; i < SMALL_FILES; i++)
        put(LIVE_VIEW, small_name(i), small_name(i));
    struct view_id work = begin("work");
    put(work, "committed", "must stay");
    put_noise(work, "g", 2, FILE_BYTES);
    remove_path(LIVE_VIEW, "deleted");
    ck_ok(commit(work));
    struct view_id before = snapshot("before");
    put(LIVE_VIEW, "committed", "rolled back");
    put_noise(LIVE_VIEW, "h", 3, FILE_BYTES / 2);
    ck_ok(roll_back(before));
    put_noise(LIVE_VIEW, "i", 4, FILE_BYTES / 2);
    snapshot("after");
}

static void check_view(struct view_id view, uint32_t lost_max)
{
    ck_assert_str_eq(get(view, "deleted"), "(absent)");
    ck_assert_str_eq(get(view, "h"), "(absent)");
    ck_assert_str_eq(get(view, "committed"), "must stay");
    for (int i = 0; i < SMALL_FILES; i++)
        ck_assert_str_eq(get(view, small_name(i)), small_name(i));
    ck_assert_uint_le(lost_blocks(at(view, "f"), 1, FILE_BYTES) +
                          lost_blocks(at(view, "g"), 2, FILE_BYTES),
                      lost_max);
}

static void check_history(uint32_t lost_max)
{
    struct view_info after;
    ck_ok(fs_find_view(rig.fs, VIEW_SNAPSHOT, "after", &after));
    check_view(after.id, lost_max);
    check_view(LIVE_VIEW, lost_max);
}

START_TEST(any_two_rows_cost_only_their_data)
{
    make_history();
    rig_close();
    destroy_row((uint32_t)_i);
    destroy_row((uint32_t)_i + 1);
    ck_ok(rig_open(LOG_WRITE));
    check_history(2 * RIG_ROW_PAGES);
    rig_idle();
    rig_close();
    repair();
    check_history(2 * RIG_ROW_PAGES);
}

START_TEST(file_that_loses_its_last_page_can_be_read_and_deleted)
{
    put_noise(LIVE_VIEW, "f", 1, FILE_BYTES);
    ck_ok(try_write(at(LIVE_VIEW, "f"), FILE_BYTES, "the very end", 12));
    rig_close();
    destroy_page_of("the very end");
    ck_ok(rig_open(LOG_WRITE));
    char end[12];
    ck_assert_int_eq(fs_read(rig.fs, at(LIVE_VIEW, "f"), FILE_BYTES, end, sizeof end), -EBADMSG);
    ck_assert_uint_le(lost_blocks(at(LIVE_VIEW, "f"), 1, FILE_BYTES), 1);
    remove_path(LIVE_VIEW, "f");
    ck_assert_str_eq(problems(false), "");
}

START_TEST(lost_metadata_copies_lose_nothing_and_are_rewritten)
{
    make_history();
    rig_close();
    destroy_metacopies();
    ck_ok(rig_open(LOG_WRITE));
    check_history(0);
    rig_idle();
    rig_crash(1);
    destroy_row(2);
    ck_ok(rig_open(LOG_WRITE));
    check_history(RIG_ROW_PAGES);
}

/* Each mount leaves a segment of metadata copies, and the groomer has to merge those segments. */
START_TEST(metadata_copies_outlast_grooming)
{
    make_history();
    for (uint64_t mount = 0; mount < UINT64_C(3) * RIG_ROWS; mount++) {
        rig_remount();
        put(LIVE_VIEW, "busy", small_name((int)mount));
        rig_idle();
    }
    rig_close();
    struct disk *whole = rig.disk;
    for (uint32_t row = 0; row < RIG_ROWS; row++) {
        rig.disk = disk_after_kill(whole, 1);
        destroy_row(row);
        ck_ok(rig_open(LOG_WRITE));
        check_history(RIG_ROW_PAGES);
        rig_close();
        disk_free(rig.disk);
    }
    rig.disk = whole;
}

START_TEST(metadata_copies_yield_to_data)
{
    static const char value[1000];
    for (int i = 0; status().used_bytes < status().capacity_bytes / 2; i++)
        ck_ok(fs_setxattr(rig.fs, at(LIVE_VIEW, ""), small_name(i), value, sizeof value, 0));
    rig_idle();
    struct store_status before = status();
    ck_assert_uint_gt(before.log.metacopy_bytes, before.capacity_bytes / 5);
    put_noise(LIVE_VIEW, "f", 1, (before.capacity_bytes - before.used_bytes) / 100 * 95);
    rig_idle();
    ck_assert_uint_lt(status().log.metacopy_bytes, before.log.metacopy_bytes);
}

START_TEST(metadata_copy_that_a_reader_needed_is_not_the_last_for_long)
{
    make_history();
    rig_close();
    destroy_page_of("must stay");
    ck_ok(rig_open(LOG_WRITE));
    check_history(2);
    rig_idle();
    ck_assert_ptr_nonnull(strstr(rig.env.last_message, "is damaged"));
    rig_close();
    destroy_metacopies();
    ck_ok(rig_open(LOG_WRITE));
    check_history(2);
}

static void fill_host(void)
{
    rig.disk->fault = FAULT_FULL;
    static uint8_t noise[8 * KIB];
    random_fill(&(struct random){1}, noise, sizeof noise);
    int result = 0;
    while (result == 0)
        result = try_write(at(LIVE_VIEW, "i"), FS_APPEND, noise, sizeof noise);
    ck_assert_int_eq(result, -ENOSPC);
}

START_TEST(growth_on_a_full_host_leaves_the_metadata_copies)
{
    put_noise(LIVE_VIEW, "i", 1, 4 * MIB);
    rig_remount();
    ck_assert_uint_eq(store_status(rig.store, true).log.segments_without_metacopy, 0);
    uint64_t metacopy_bytes = status().log.metacopy_bytes;
    fill_host();
    /* Some copies may go, because a segment that is groomed meanwhile no longer needs one. */
    ck_assert_uint_gt(status().log.metacopy_bytes, metacopy_bytes / 2);
}

START_TEST(full_host_never_takes_the_metadata_copy_of_a_damaged_segment)
{
    make_history();
    rig_close();
    disk_damage(rig.disk, row_start((uint32_t)_i) + RIG_ROW_PAGES / 2, RIG_ROW_PAGES / 2 - 1);
    ck_ok(rig_open(LOG_WRITE));
    fill_host();
    for (int i = 0; i < 4000 && store_sync(rig.store) == 0; i++) {
        struct batch batch = {0};
        store_lock_write(rig.store);
        batch_delete(&batch, store_view(store_container_at(rig.store, 0), LIVE_VIEW),
                     &(struct store_key){.owner = 1U << 20});
        (void)store_apply(rig.store, &batch, CLAIM_DELETE);
        store_unlock_write(rig.store);
    }
    rig.disk->fault = FAULT_NONE;
    rig_crash(1);
    ck_ok(rig_open(LOG_WRITE));
    check_history(RIG_ROW_PAGES);
}

void add_metacopy_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, rig_start, rig_stop);
    tcase_add_loop_test(tests, any_two_rows_cost_only_their_data, 0, 8);
    tcase_add_test(tests, file_that_loses_its_last_page_can_be_read_and_deleted);
    tcase_add_test(tests, lost_metadata_copies_lose_nothing_and_are_rewritten);
    tcase_add_test(tests, metadata_copies_outlast_grooming);
    tcase_add_test(tests, metadata_copies_yield_to_data);
    tcase_add_test(tests, metadata_copy_that_a_reader_needed_is_not_the_last_for_long);
    tcase_add_test(tests, growth_on_a_full_host_leaves_the_metadata_copies);
    tcase_add_loop_test(tests, full_host_never_takes_the_metadata_copy_of_a_damaged_segment, 0, 4);
}
