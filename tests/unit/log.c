/* The log, seen through the files that it holds: groups, checkpoints, recovery and wear. */
#include "store/parts.h"
#include "tests/unit/rig.h"

#include <stdio.h>
#include <stdlib.h>

#define FILE_BYTES (3 * MIB)

START_TEST(group_across_segments_is_all_or_nothing)
{
    put(LIVE_VIEW, "f", "old");
    ck_ok(fs_sync(rig.fs));
    uint8_t *noise = malloc(MIB);
    random_fill(&(struct random){7}, noise, MIB);
    uint64_t segments = status().log.opened_segments;
    ck_ok(try_write(at(LIVE_VIEW, "f"), 0, noise, MIB));
    ck_assert_uint_ge(status().log.opened_segments, segments + 4);
    if (_i % 2)
        ck_ok(fs_sync(rig.fs));

    rig_crash((uint64_t)_i);
    ck_ok(rig_open(LOG_WRITE));
    uint8_t *seen = malloc(MIB);
    ssize_t length = fs_read(rig.fs, at(LIVE_VIEW, "f"), 0, seen, MIB);
    ck_assert_int_eq(length, _i % 2 ? (ssize_t)MIB : 3);
    ck_ok(memcmp(seen, _i % 2 ? noise : (const uint8_t *)"old", (size_t)length));
    free(noise);
    free(seen);
}

START_TEST(mount_reads_checkpoints_and_the_tail_only)
{
    put_noise(LIVE_VIEW, "f", 1, 2 * FILE_BYTES);
    ck_ok(fs_sync(rig.fs));
    ck_ok(fs_sync(rig.fs));
    put(LIVE_VIEW, "g", "late");
    ck_ok(fs_sync(rig.fs));
    rig_crash(1);
    ck_ok(rig_open(LOG_READ));
    /* The allowance is two labels and a page or two of checkpoint for each row, and a few reads of
     * the tail. */
    ck_assert_uint_le(rig.disk->pages_read, 4 * RIG_ROWS + 6 * RIG_ROW_PAGES);
    ck_assert_str_eq(get(LIVE_VIEW, "g"), "late");
    ck_ok(check_noise(at(LIVE_VIEW, "f"), 1, 0, 2 * FILE_BYTES));
}

/* A checkpoint page has 2 as its kind, the eleventh byte of its header. */
static uint32_t damage_checkpoints(void)
{
    uint32_t count = 0;
    for (uint64_t index = 1; index + 1 < disk_pages(rig.disk); index++) {
        uint8_t header[11];
        ck_ok(backing_read(&rig.disk->backing, index * FLASH_PAGE_BYTES, header, sizeof header));
        bool is_label = index % RIG_ROW_PAGES <= 1;
        if (!is_label && header[10] == 2) {
            disk_damage(rig.disk, index, 1);
            count++;
        }
    }
    return count;
}

START_TEST(damaged_checkpoints_give_the_same_store_by_a_scan)
{
    put_noise(LIVE_VIEW, "big", 1, FILE_BYTES);
    put(LIVE_VIEW, "f", "first");
    struct view_id before = snapshot("before");
    struct view_id committed = begin("committed");
    put(committed, "f", "second");
    ck_ok(commit(committed));
    struct view_id open = begin("open");
    remove_path(open, "f");
    rig_remount();
    rig_close();
    ck_ok(rig_open(LOG_READ));
    struct fs_status sound = fs_status(rig.fs, false);
    rig_close();

    ck_assert_uint_ge(damage_checkpoints(), FILE_BYTES / RIG_ROW_PAGES / FLASH_PAGE_BYTES);
    ck_ok(rig_open(LOG_READ));
    struct fs_status scanned = fs_status(rig.fs, false);
    ck_assert_uint_eq(scanned.store.objects, sound.store.objects);
    ck_assert_uint_eq(scanned.store.used_bytes, sound.store.used_bytes);
    ck_assert_uint_eq(scanned.versions.next, sound.versions.next);
    rig_close();
    ck_ok(rig_open(LOG_WRITE));
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "second");
    ck_assert_str_eq(get(before, "f"), "first");
    ck_assert_str_eq(get(open, "f"), "(absent)");
    ck_ok(check_noise(at(LIVE_VIEW, "big"), 1, 0, FILE_BYTES));

    struct log_findings findings;
    ck_ok(store_gc(rig.store));
    ck_ok(store_verify_log(rig.store, &findings));
    ck_assert_uint_eq(findings.bad_checkpoints + findings.pages.lost, 0);
}

/* The log has so many checkpoints that a separate thread prefetches them. */
START_TEST(large_log_gives_the_same_store_with_checkpoints_or_without)
{
    rig_stop();
    rig_start_as((struct flash_params){
        .image_bytes = (row_start(400) + 1) * FLASH_PAGE_BYTES, .dies = 4, .pages_per_block = 16});
    char name[256];
    for (int i = 0; i < 24000; i++) {
        snprintf(name, sizeof name, "%0250d", i);
        put(LIVE_VIEW, name, "text");
    }
    struct store_status made = status();
    rig_close();
    for (int round = 0; round < 2; round++) {
        ck_ok(rig_open(LOG_READ));
        ck_assert((log_checkpoint_bytes(rig.store->log) > 10 * MIB) == (round == 0));
        ck_assert_uint_ge(status().objects, made.objects);
        ck_assert_str_eq(get(LIVE_VIEW, name), "text");
        ck_assert_uint_eq(status().log.losses, 0);
        ck_assert(round == 0 || status().used_bytes == made.used_bytes);
        made = status();
        rig_close();
        if (round == 0)
            ck_assert_uint_gt(damage_checkpoints(), 0);
    }
}

START_TEST(damage_in_the_tail_is_not_taken_for_its_end)
{
    put(LIVE_VIEW, "early", "this page will be damaged");
    ck_ok(fs_sync(rig.fs));
    put(LIVE_VIEW, "late", "synced after it");
    ck_ok(fs_sync(rig.fs));
    rig_crash(1);
    destroy_page_of("this page");
    ck_assert_int_eq(rig_open(LOG_WRITE), -EBADMSG);
    ck_ok(rig_open(LOG_REPAIR));
    ck_assert_str_eq(get(LIVE_VIEW, "late"), "synced after it");
}

static void add_wear(void *context, const struct block_health *block)
{
    uint64_t *sum_and_most = context;
    sum_and_most[0] += block->erases;
    sum_and_most[1] = max_u64(sum_and_most[1], block->erases);
}

/* From a tenth to nine tenths of the store is cold, and the rest of the work is overwrites. */
START_TEST(most_worn_block_stays_within_a_quarter_of_the_mean)
{
    static uint8_t piece[64 * KIB];
    struct random random = {1};
    uint64_t cold = status().capacity_bytes / 10 * (1 + 2 * (uint64_t)_i) / 4096 * 4096;
    put_noise(LIVE_VIEW, "cold", 1, cold);
    put_noise(LIVE_VIEW, "hot", 2, 6 * sizeof piece);
    random_fill(&random, piece, sizeof piece);
    for (double mean = 0; mean < 60;) {
        ck_ok(try_write(at(LIVE_VIEW, "hot"), random_below(&random, 6) * sizeof piece, piece,
                        sizeof piece));
        while (store_maintain(rig.store) == 0)
            continue;
        uint64_t wear[2] = {0};
        uint32_t blocks = store_health(rig.store, add_wear, wear).dies * RIG_ROWS;
        mean = (double)wear[0] / blocks;
        if (mean >= 12)
            ck_assert_double_le((double)wear[1], mean * 1.25);
    }
    ck_ok(check_noise(at(LIVE_VIEW, "cold"), 1, 0, cold));
}

static void overwrite_at_random(struct fs_ref file, uint32_t count)
{
    struct random random = {count};
    uint8_t block[STORE_BLOCK_BYTES];
    random_fill(&random, block, sizeof block);
    while (count-- > 0)
        ck_ok(try_write(file, (uint64_t)random_below(&random, 1024) * sizeof block, block,
                        sizeof block));
}

START_TEST(groomer_resumes_after_the_host_could_not_read)
{
    put_noise(LIVE_VIEW, "f", 1, 4 * MIB);
    struct fs_ref file = at(LIVE_VIEW, "f");
    overwrite_at_random(file, 3000);
    rig.disk->is_unreadable = true;
    rig_idle();
    ck_assert_ptr_nonnull(strstr(rig.env.last_message, "cannot be read from the host"));
    rig.disk->is_unreadable = false;
    overwrite_at_random(file, 6000);
}

START_TEST(damage_in_the_tail_does_not_save_half_a_group)
{
    static uint8_t noise[64 * KIB];
    random_fill(&(struct random){1}, noise, sizeof noise);
    put(LIVE_VIEW, "f", "");
    ck_ok(try_write(at(LIVE_VIEW, "f"), 0, noise, sizeof noise));
    ck_ok(fs_sync(rig.fs));
    put(LIVE_VIEW, "g", "this page will be damaged");
    ck_ok(fs_sync(rig.fs));
    put(LIVE_VIEW, "h", "synced after it");
    ck_ok(fs_sync(rig.fs));
    struct fs_extent halves[] = {{at(LIVE_VIEW, "f").ino, 0, 16 * KIB, noise + 1},
                                 {at(LIVE_VIEW, "f").ino, 32 * KIB, 16 * KIB, noise + 40000}};
    ck_ok(fs_write(rig.fs, LIVE_VIEW, halves, COUNT_OF(halves)));
    ck_ok(fs_sync(rig.fs));
    rig_crash(1);
    destroy_page_of("this page");
    uint64_t last = (uint64_t)disk_find(rig.disk, "synced after it", 15) / FLASH_PAGE_BYTES;
    disk_damage(rig.disk, last + 7, 1);
    ck_ok(rig_open(LOG_READ));
    uint8_t seen[64];
    ck_assert_int_eq(fs_read(rig.fs, at(LIVE_VIEW, "f"), 0, seen, sizeof seen), sizeof seen);
    ck_assert_mem_eq(seen, noise, sizeof seen);
}

static void count_holes(void *context, struct disk *disk)
{
    static uint64_t pages_before;
    uint64_t pages = disk_allocated_pages(disk);
    if (pages < pages_before) {
        ck_assert_int_eq(pthread_mutex_trylock(&rig.store->sync_mutex), EBUSY);
        ck_ok(pthread_rwlock_tryrdlock(&rig.store->lock));
        store_unlock_read(rig.store);
        ++*(uint32_t *)context;
    }
    pages_before = pages;
}

START_TEST(background_punches_holes_beside_readers_but_not_during_a_sync)
{
    put_noise(LIVE_VIEW, "f", 1, FILE_BYTES);
    remove_path(LIVE_VIEW, "f");
    uint32_t holes = 0;
    rig.disk->context = &holes;
    rig.disk->on_change = count_holes;
    rig_idle();
    rig.disk->on_change = NULL;
    ck_assert_uint_gt(holes, 0);
}

START_TEST(failed_sync_is_final)
{
    put(LIVE_VIEW, "f", "synced");
    ck_ok(fs_sync(rig.fs));
    rig.disk->fault = FAULT_SYNC;
    put(LIVE_VIEW, "g", "not synced");
    ck_assert_int_eq(fs_sync(rig.fs), -EIO);
    ck_assert_int_eq(fs_sync(rig.fs), -EIO);
    ck_assert_int_eq(try_make(LIVE_VIEW, "h", S_IFREG), -EROFS);
    ck_assert_ptr_nonnull(strstr(rig.env.last_message, "the host failed"));
    ck_assert_str_eq(get(LIVE_VIEW, "f"), "synced");
}

void add_log_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, rig_start, rig_stop);
    tcase_add_loop_test(tests, group_across_segments_is_all_or_nothing, 0, 6);
    tcase_add_test(tests, mount_reads_checkpoints_and_the_tail_only);
    tcase_add_test(tests, damaged_checkpoints_give_the_same_store_by_a_scan);
    tcase_add_test(tests, large_log_gives_the_same_store_with_checkpoints_or_without);
    tcase_add_test(tests, damage_in_the_tail_is_not_taken_for_its_end);
    tcase_add_loop_test(tests, most_worn_block_stays_within_a_quarter_of_the_mean, 0, 5);
    tcase_add_test(tests, groomer_resumes_after_the_host_could_not_read);
    tcase_add_test(tests, damage_in_the_tail_does_not_save_half_a_group);
    tcase_add_test(tests, background_punches_holes_beside_readers_but_not_during_a_sync);
    tcase_add_test(tests, failed_sync_is_final);
}
