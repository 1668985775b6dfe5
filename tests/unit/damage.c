/* Damaged images, most of which have lost their metadata copies too. Lost data must give an error,
 * all other data must read right, and a repair must work. */
#include "tests/unit/rig.h"

#include <stdio.h>

#define FILE_BYTES (2 * MIB)

START_TEST(bad_page_costs_only_the_blocks_on_it)
{
    put_noise(LIVE_VIEW, "f", 1, FILE_BYTES);
    struct view_id held = snapshot("held");
    rig_close();
    disk_damage(rig.disk, row_start(3) + 20, 1);
    ck_ok(rig_open(LOG_WRITE));
    uint32_t lost = lost_blocks(at(LIVE_VIEW, "f"), 1, FILE_BYTES);
    ck_assert(lost == 1 || lost == 2);
    ck_assert_ptr_nonnull(strstr(problems(false), "held@f: "));

    rig_close();
    repair();
    ck_assert_uint_eq(lost_blocks(at(LIVE_VIEW, "f"), 1, FILE_BYTES), lost);
    remove_path(LIVE_VIEW, "f");
    ck_ok(fs_drop(rig.fs, held));
    ck_assert_str_eq(problems(false), "");
}

/* The keys are lost along with the records here, so the blocks seem absent rather than damaged. */
START_TEST(lost_row_does_not_read_as_a_hole)
{
    put_noise(LIVE_VIEW, "f", 1, FILE_BYTES);
    put_noise(LIVE_VIEW, "g", 2, FILE_BYTES);
    struct view_id held = snapshot("held");
    rig_close();
    destroy_row(3);
    destroy_metacopies();
    ck_assert_int_eq(rig_open(LOG_WRITE), -EBADMSG);
    ck_ok(rig_open(LOG_READ));
    uint32_t lost = lost_blocks(at(LIVE_VIEW, "f"), 1, FILE_BYTES);
    ck_assert(lost > 0 && lost < RIG_ROW_PAGES);
    ck_assert_int_eq(fs_check_holes(rig.fs, at(LIVE_VIEW, "f")), -EBADMSG);
    rig_close();

    repair();
    ck_assert_uint_eq(lost_blocks(at(LIVE_VIEW, "f"), 1, FILE_BYTES), lost);
    ck_assert_uint_eq(lost_blocks(at(held, "f"), 1, FILE_BYTES), lost);
    ck_assert_uint_eq(lost_blocks(at(LIVE_VIEW, "g"), 2, FILE_BYTES), 0);
    ck_assert_ptr_nonnull(strstr(problems(false), "KiB of data are lost"));
    ck_ok(fs_drop(rig.fs, held));
    put(LIVE_VIEW, "f", "written anew");
    ck_assert_str_eq(problems(false), "");
}

static int count_entry(void *context, const struct fs_dirent *entry)
{
    ++*(uint64_t *)context;
    return 0;
}

START_TEST(directory_with_lost_entries_says_so)
{
    enum {
        FILES = 3000
    };
    make_directory(LIVE_VIEW, "d");
    for (int i = 0; i < FILES; i++) {
        char path[16];
        snprintf(path, sizeof path, "d/%d", i);
        put(LIVE_VIEW, path, path);
    }
    rig_close();
    destroy_row(2);
    destroy_metacopies();
    ck_ok(rig_open(LOG_READ));
    uint64_t listed = 0;
    ck_assert_int_eq(fs_readdir(rig.fs, at(LIVE_VIEW, "d"), 0, false, count_entry, &listed),
                     -EBADMSG);
    ck_assert(listed > FILES / 2 && listed < FILES);
    ck_assert_ptr_nonnull(strstr(problems(false), "d: some of its entries are lost"));
    rig_close();
    repair();
    ck_assert_str_eq(problems(false), "");
    ck_assert_str_eq(get(LIVE_VIEW, "d/2999"), "d/2999");
}

static void close_and_damage_page_of(const char *text)
{
    rig_close();
    destroy_metacopies();
    destroy_page_of(text);
}

START_TEST(file_whose_name_is_lost_goes_to_lost_and_found)
{
    ck_ok(fs_sync(rig.fs));
    ck_ok(try_make(LIVE_VIEW, "the lost name", S_IFREG));
    ck_ok(fs_sync(rig.fs));
    struct fs_ref file = at(LIVE_VIEW, "the lost name");
    ck_ok(try_write(file, 0, "content", 7));
    close_and_damage_page_of("the lost name");
    repair();
    char path[32];
    snprintf(path, sizeof path, "lost+found/#%ju", (uintmax_t)file.ino);
    ck_assert_str_eq(get(LIVE_VIEW, path), "content");
    ck_assert_str_eq(problems(false), "");
}

START_TEST(read_only_store_reaches_through_a_damaged_directory)
{
    make_directory(LIVE_VIEW, "d");
    put(LIVE_VIEW, "d/f", "within");
    ck_ok(fs_sync(rig.fs));
    ck_ok(fs_setxattr(rig.fs, at(LIVE_VIEW, "d"), "user.a", "beside the inode", 16, 0));
    close_and_damage_page_of("beside the inode");
    ck_ok(rig_open(LOG_READ));
    struct fs_attr attr;
    ck_ok(fs_getattr(rig.fs, at(LIVE_VIEW, "d"), &attr));
    ck_assert(attr.is_synthetic);
    ck_assert_str_eq(get(LIVE_VIEW, "d/f"), "within");
}

START_TEST(file_of_guessed_size_does_not_keep_its_name)
{
    char text[1781] = "";
    memset(text, 't', sizeof text - 1);
    put(LIVE_VIEW, "f", text);
    struct fs_ref file = at(LIVE_VIEW, "f");
    ck_ok(fs_sync(rig.fs));
    ck_ok(fs_setxattr(rig.fs, file, "user.a", "beside the inode", 16, 0));
    close_and_damage_page_of("beside the inode");
    repair();
    char path[32];
    struct fs_attr attr;
    snprintf(path, sizeof path, "lost+found/#%ju", (uintmax_t)file.ino);
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "(absent)");
    ck_assert_str_eq(get(LIVE_VIEW, path), text);
    ck_ok(fs_getattr(rig.fs, file, &attr));
    ck_assert_uint_eq(attr.size, strlen(text));
    ck_assert_str_eq(problems(false), "");
}

START_TEST(file_whose_latest_inode_is_lost_does_not_read_as_empty)
{
    static uint8_t noise[600 * KIB];
    random_fill(&(struct random){1}, noise, sizeof noise);
    put(LIVE_VIEW, "f", "");
    struct fs_ref file = at(LIVE_VIEW, "f");
    ck_ok(try_write(file, 0, noise, sizeof noise));
    ck_ok(fs_setxattr(rig.fs, file, "user.a", "in the last row", 15, 0));
    rig_remount();
    ck_ok(try_make(LIVE_VIEW, "g", S_IFREG));
    rig_close();
    destroy_metacopies();
    destroy_row(row_of("in the last row"));
    ck_ok(rig_open(LOG_READ));
    ck_assert_int_eq(fs_lookup(rig.fs, at(LIVE_VIEW, ""), "f", &(struct fs_attr){0}), -EBADMSG);
    static uint8_t seen[400 * KIB];
    struct fs_attr attr;
    ck_ok(fs_getattr(rig.fs, file, &attr));
    ck_assert(attr.is_synthetic && attr.size >= sizeof seen);
    ck_assert_int_eq(fs_read(rig.fs, file, 0, seen, sizeof seen), sizeof seen);
    ck_ok(memcmp(seen, noise, sizeof seen));
    rig_close();
    repair();
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "(absent)");
    ck_assert_str_eq(problems(false), "");
}

START_TEST(loss_of_the_newest_row_is_noticed)
{
    put(LIVE_VIEW, "f", "old");
    for (int i = 0; i < _i; i++) {
        rig_remount();
        put(LIVE_VIEW, "g", "between");
    }
    rig_remount();
    put(LIVE_VIEW, "f", "the newest");
    rig_close();
    uint64_t page = row_start(row_of("the newest"));
    disk_damage(rig.disk, page, row_start(RIG_ROWS / 2) - page);
    disk_damage(rig.disk, row_start(RIG_ROWS / 2 + 1),
                disk_pages(rig.disk) - row_start(RIG_ROWS / 2 + 1));
    ck_assert_int_eq(rig_open(LOG_WRITE), -EBADMSG);
}

START_TEST(damage_to_the_last_sync_before_a_crash_is_not_taken_for_the_end)
{
    put(LIVE_VIEW, "f", "old");
    ck_ok(fs_sync(rig.fs));
    rig_idle();
    put(LIVE_VIEW, "f", "the newest");
    ck_ok(fs_sync(rig.fs));
    rig_idle();
    rig_crash(1);
    destroy_page_of("the newest");
    ck_assert_int_eq(rig_open(LOG_WRITE), -EBADMSG);
}

START_TEST(segment_whose_label_never_landed_is_missed)
{
    put_noise(LIVE_VIEW, "f", 1, FILE_BYTES);
    rig_close();
    struct flash *flash;
    ck_ok(flash_open(&rig.disk->backing, &rig.env.env, false, &flash, &(struct error){0}));
    flash_set_segment_state(flash, 3, (uint8_t[FLASH_SEGMENT_STATE_BYTES]){0});
    ck_ok(flash_sync_begin(flash, 1));
    flash_close(flash);
    ck_assert_int_eq(rig_open(LOG_WRITE), -EBADMSG);
    repair();
    ck_assert_uint_gt(lost_blocks(at(LIVE_VIEW, "f"), 1, FILE_BYTES), 0);
}

START_TEST(added_row_keeps_a_label_far_away)
{
    put(LIVE_VIEW, "f", "kept");
    rig_close();
    ck_ok(superblock_grow(&rig.disk->backing, &rig.env.env,
                          (row_start(2 * RIG_ROWS) + 1) * FLASH_PAGE_BYTES, &(struct error){0}));
    ck_ok(rig_open(LOG_WRITE));
    put_noise(LIVE_VIEW, "g", 1, (uint64_t)RIG_ROWS * 256 * KIB);
    rig_close();
    destroy_row(RIG_ROWS + 1);
    ck_ok(rig_open(LOG_WRITE));
    ck_assert_uint_le(lost_blocks(at(LIVE_VIEW, "g"), 1, (uint64_t)RIG_ROWS * 256 * KIB),
                      RIG_ROW_PAGES);
}

START_TEST(records_whose_commit_is_lost_come_back_as_a_transaction)
{
    struct view_id work = begin("work");
    put_noise(LIVE_VIEW, "filler", 2, 300 * KIB);
    rig_remount();
    put_noise(work, "f", 1, FILE_BYTES);
    rig_remount();
    ck_ok(commit(work));
    put(LIVE_VIEW, "g", "beside the commit");
    rig_close();
    destroy_metacopies();
    destroy_row(row_of("beside the commit"));
    /* Destroys the transaction's begin too. */
    disk_damage(rig.disk, row_start(0) + 1, RIG_ROW_PAGES - 2);
    repair();
    struct view_info info;
    ck_ok(fs_find_view(rig.fs, VIEW_TRANSACTION, "recovered-2", &info));
    ck_assert(info.interrupted);
    ck_assert_uint_eq(lost_blocks(at(info.id, "f"), 1, FILE_BYTES), 0);
}

static void ignore_problem(void *context, const struct fs_problem *problem)
{
}

START_TEST(failed_read_is_no_ground_for_a_repair)
{
    make_directory(LIVE_VIEW, "d");
    for (char name[] = "d/a"; name[2] <= 'f'; name[2]++) {
        put(LIVE_VIEW, name, "the only copy");
        ck_ok(fs_sync(rig.fs)); /* so that each has a page of its own */
    }
    uint32_t reads = 0;
    do {
        rig.disk->fault = FAULT_NONE;
        rig_close(); /* empties the cache of pages */
        ck_ok(rig_open(LOG_REPAIR));
        uint64_t held = status().log.held_bytes;
        rig.disk->fault = FAULT_READ;
        rig.disk->has_struck = false;
        rig.disk->calls_before_fault = reads++;
        int result =
            fs_check(rig.store, store_container_at(rig.store, 0), true, ignore_problem, NULL);
        ck_assert(result == 0 || result == -EIO);
        ck_assert_uint_eq(status().log.held_bytes, held);
    } while (rig.disk->has_struck);
    rig.disk->fault = FAULT_NONE;
    ck_assert_uint_gt(reads, 5);
    ck_assert_str_eq(get(LIVE_VIEW, "d/f"), "the only copy");
}

START_TEST(repair_leaves_an_open_transaction_fit_to_commit)
{
    put(LIVE_VIEW, "hit", "");
    ck_ok(fs_sync(rig.fs));
    put(LIVE_VIEW, "hit", "in its inode");
    ck_ok(fs_sync(rig.fs));
    struct view_id work = begin("work");
    put(work, "result", "a week of work");
    close_and_damage_page_of("in its inode");
    repair();
    ck_ok(commit(work));
    ck_assert_str_eq(get(LIVE_VIEW, "result"), "a week of work");
    ck_assert_str_eq(problems(false), "");
}

/* Runs of noise of any length, anywhere in what was written. */
START_TEST(noise_never_reads_as_data)
{
    struct random random = {(uint64_t)_i};
    put_noise(LIVE_VIEW, "f", 1, FILE_BYTES);
    struct fs_ref file = at(LIVE_VIEW, "f");
    put_noise(LIVE_VIEW, "g", 2, FILE_BYTES);
    rig_close();
    uint32_t count = 1 + random_below(&random, 2U << random_below(&random, 7));
    disk_damage(rig.disk, row_start(1) + random_below(&random, 4 * RIG_ROW_PAGES), count);
    ck_ok(rig_open(LOG_READ));
    uint32_t lost = lost_blocks(file, 1, FILE_BYTES);
    ck_assert_uint_le(lost, count + 2 * RIG_ROW_PAGES);
    rig_close();
    repair();
    ck_assert_uint_eq(lost_blocks(file, 1, FILE_BYTES), lost);
    ck_assert_uint_eq(lost_blocks(at(LIVE_VIEW, "g"), 2, FILE_BYTES), 0);
}

START_TEST(scrub_names_a_small_file_that_was_read_before_the_damage)
{
    put(LIVE_VIEW, "f", "at first");
    ck_ok(fs_sync(rig.fs));
    put(LIVE_VIEW, "f", "the only copy");
    rig_close();
    destroy_metacopies();
    ck_ok(rig_open(_i == 0 ? LOG_WRITE : LOG_READ));
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "the only copy");
    destroy_page_of("the only copy");
    struct scrub state = {0};
    ck_ok(store_scrub_step(rig.store, &state));
    ck_assert_uint_gt(state.findings.lost, 0);
    ck_assert_ptr_nonnull(strstr(problems(false), "f: "));
}

void add_damage_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, rig_start, rig_stop);
    tcase_add_test(tests, bad_page_costs_only_the_blocks_on_it);
    tcase_add_test(tests, lost_row_does_not_read_as_a_hole);
    tcase_add_test(tests, directory_with_lost_entries_says_so);
    tcase_add_test(tests, file_whose_name_is_lost_goes_to_lost_and_found);
    tcase_add_test(tests, read_only_store_reaches_through_a_damaged_directory);
    tcase_add_test(tests, file_of_guessed_size_does_not_keep_its_name);
    tcase_add_test(tests, file_whose_latest_inode_is_lost_does_not_read_as_empty);
    tcase_add_loop_test(tests, loss_of_the_newest_row_is_noticed, 0, 4);
    tcase_add_test(tests, damage_to_the_last_sync_before_a_crash_is_not_taken_for_the_end);
    tcase_add_test(tests, segment_whose_label_never_landed_is_missed);
    tcase_add_test(tests, added_row_keeps_a_label_far_away);
    tcase_add_test(tests, records_whose_commit_is_lost_come_back_as_a_transaction);
    tcase_add_test(tests, failed_read_is_no_ground_for_a_repair);
    tcase_add_test(tests, repair_leaves_an_open_transaction_fit_to_commit);
    tcase_add_loop_test(tests, scrub_names_a_small_file_that_was_read_before_the_damage, 0, 2);
    tcase_add_loop_test(tests, noise_never_reads_as_data, 0, 40);
}
