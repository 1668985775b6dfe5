/* Damage that ECC and parity make up for, on the flash that mkfs chooses. */
#include "flash/inject.h"
#include "tests/unit/rig.h"

#define RUN_BYTES (128 * KIB)
#define DATA_PAGE 42 /* of the image */

static uint64_t file_bytes;
static struct injector injector;

/* Leaves a closed store with a full segment or two, and some that are hardly used. */
static void fill(uint64_t image_bytes, bool encrypts)
{
    rig_start_as((struct flash_params){
        .image_bytes = image_bytes, .parity_dies = 1, .key_cost.passes = encrypts});
    injector = (struct injector){.random = {image_bytes}};
    file_bytes = health().size.segment_pages * UINT64_C(2) * FLASH_PAGE_BYTES;
    put_noise(LIVE_VIEW, "f", 1, file_bytes);
    put(LIVE_VIEW, "small", "as it was");
    snapshot("s");
    rig_remount();
    put(LIVE_VIEW, "small", "as it is");
    rig_close();
}

static void check_all(void)
{
    struct view_info view;
    ck_assert_uint_eq(status().log.losses, 0);
    ck_ok(fs_find_view(rig.fs, VIEW_SNAPSHOT, "s", &view));
    ck_assert_str_eq(get(view.id, "small"), "as it was");
    ck_assert_str_eq(get(LIVE_VIEW, "small"), "as it is");
    ck_ok(check_noise(at(LIVE_VIEW, "f"), 1, 0, file_bytes));
}

static void lose_die(uint32_t die)
{
    struct flash *flash = peek_flash();
    ck_ok(inject_die(flash, die, &injector));
    flash_close(flash);
}

static void flip_bits(uint32_t bits)
{
    struct flash *flash = peek_flash();
    ck_ok(inject_bit_flips(flash, bits, &injector));
    flash_close(flash);
}

static void check_spotless(void)
{
    struct log_findings findings;
    ck_ok(rig_open(LOG_READ));
    ck_ok(store_verify_log(rig.store, &findings));
    ck_assert_uint_gt(findings.pages.pages, file_bytes / FLASH_PAGE_BYTES);
    ck_assert_uint_eq(findings.pages.corrected + findings.pages.rebuilt + findings.pages.lost, 0);
    ck_assert(!status().found_bad_superblock);
    ck_assert_uint_eq(blocks_of_grade(GRADE_RETIRED) + blocks_of_grade(GRADE_SUSPECT), 0);
    rig_close();
}

static const uint64_t sizes[] = {16 * MIB, 256 * MIB, GIB};

START_TEST(two_bits_in_every_page_are_healed_again_and_again_and_retire_nothing)
{
    fill(sizes[_i % 3], _i == 3);
    for (int round = 0; round < 3; round++) {
        flip_bits(2);
        ck_ok(rig_open(LOG_WRITE));
        check_all();
        ck_assert_uint_gt(scrub().corrected, file_bytes / FLASH_PAGE_BYTES);
        rig_close();
        check_spotless();
    }
}

START_TEST(each_die_in_turn_is_lost_and_healed_and_nothing_is_retired)
{
    fill(sizes[_i % 3], _i == 3);
    ck_ok(rig_open(LOG_READ));
    uint32_t dies = health().dies;
    rig_close();
    for (uint32_t die = 0; die < dies; die++) {
        injector.writes_zeros = die % 2;
        lose_die(die);
        ck_ok(rig_open(LOG_WRITE));
        check_all();
        struct page_findings findings = scrub();
        ck_assert_uint_ge(findings.rebuilt, 33);
        ck_assert_uint_eq(findings.lost, 0);
        rig_close();
        check_spotless();
    }
}

/* The step is coprime to the sizes of pages and blocks, and shorter than a run. */
START_TEST(run_of_128_kib_anywhere_is_survived)
{
    fill(16 * MIB, false);
    struct disk *whole = rig.disk;
    uint64_t last = whole->backing.size_bytes - RUN_BYTES;
    for (uint64_t offset = 0; offset < last + 70001; offset += 70001) {
        rig.disk = disk_after_kill(whole, 1);
        struct flash *flash = peek_flash();
        injector.writes_zeros = _i;
        ck_ok(inject_run(flash, min_u64(offset, last), RUN_BYTES, &injector));
        flash_close(flash);
        ck_ok(rig_open(LOG_WRITE));
        check_all();
        rig_stop();
    }
    rig.disk = whole;
}

START_TEST(read_that_needs_parity_has_the_data_rewritten)
{
    fill(16 * MIB, false);
    ck_ok(rig_open(LOG_WRITE));
    rig_wait(NS_PER_MINUTE);
    disk_damage(rig.disk, DATA_PAGE, 1);
    rig_wait(NS_PER_MINUTE);
    uint64_t segments = status().log.opened_segments;
    check_all();
    rig_wait(NS_PER_MINUTE);
    ck_assert_uint_gt(status().log.opened_segments, segments);
    rig_close();
    check_spotless();
}

START_TEST(single_flipped_bit_causes_no_rewrite)
{
    fill(16 * MIB, false);
    ck_ok(rig_open(LOG_WRITE));
    rig_wait(NS_PER_MINUTE);
    uint64_t segments = status().log.opened_segments;
    uint8_t page[FLASH_PAGE_BYTES];
    ck_ok(backing_read(&rig.disk->backing, DATA_PAGE * sizeof page, page, sizeof page));
    page[99] ^= 4;
    ck_ok(backing_write(&rig.disk->backing, DATA_PAGE * sizeof page, page, sizeof page));
    for (int round = 0; round < 20; round++)
        check_all();
    rig_wait(3 * NS_PER_DAY);
    ck_assert_uint_eq(status().log.opened_segments, segments);
    ck_assert_uint_eq(scrub().corrected, 1);
}

/* Only the patrol reads parity, labels and superblocks while the store is open. */
START_TEST(background_heals_what_nobody_reads)
{
    fill(16 * MIB, false);
    ck_ok(rig_open(LOG_WRITE));
    rig_wait(NS_PER_MINUTE);
    lose_die(10);
    disk_damage(rig.disk, 0, 2);
    rig_wait(31 * NS_PER_DAY);
    struct page_findings findings = scrub();
    ck_assert_uint_eq(findings.corrected + findings.rebuilt + findings.lost, 0);
    rig_close();
    check_spotless();
}

/* In each of two full segments, the two dies hold two blocks of 33 pages. */
START_TEST(two_lost_dies_cost_only_their_own_data)
{
    fill(16 * MIB, false);
    lose_die(3);
    lose_die(4);
    ck_ok(rig_open(LOG_WRITE));
    uint32_t lost = lost_blocks(at(LIVE_VIEW, "f"), 1, file_bytes);
    ck_assert_uint_ge(lost, 120);
    ck_assert_uint_le(lost, 132);
    ck_assert(!store_is_damaged(rig.store));
    ck_assert_uint_eq(scrub().lost, 132);
    ck_assert(store_is_damaged(rig.store));
    ck_assert_uint_eq(lost_blocks(at(LIVE_VIEW, "f"), 1, file_bytes), lost);
    ck_assert_str_eq(get(LIVE_VIEW, "small"), "as it is");
    ck_assert_uint_eq(blocks_of_grade(GRADE_RETIRED), 0);
}

START_TEST(read_only_scrub_after_a_crash_looks_at_the_tail_too)
{
    rig_start_as((struct flash_params){.image_bytes = 16 * MIB, .parity_dies = 1});
    put_noise(LIVE_VIEW, "f", 1, 400 * KIB);
    ck_ok(fs_sync(rig.fs));
    rig_idle();
    rig_crash(1);
    disk_damage(rig.disk, DATA_PAGE, 1);
    ck_ok(rig_open(LOG_READ));
    struct scrub state = {0};
    ck_ok(store_scrub_step(rig.store, &state));
    ck_assert_uint_eq(state.findings.lost, 1);
}

START_TEST(store_on_a_larger_device_survives_the_loss_of_its_first_bytes)
{
    fill(16 * MIB, false);
    ck_ok(rig.disk->backing.ops->resize(&rig.disk->backing, 40 * MIB));
    rig.disk->backing.is_device = true;
    ck_ok(rig_open(LOG_WRITE));
    rig_close();
    disk_damage(rig.disk, 0, 32);
    ck_ok(rig_open(LOG_WRITE));
    check_all();
}

START_TEST(die_that_is_dead_for_good_is_masked_and_another_can_be_lost)
{
    fill(256 * MIB, false);
    ck_ok(superblock_set_ageing(&rig.disk->backing, &rig.env.env,
                                &(struct ageing){.dead_dies = 1 << _i * 5}, &(struct error){0}));
    ck_ok(rig_open(LOG_WRITE));
    check_all();
    ck_assert_uint_eq(scrub().lost, 0);
    ck_assert_uint_gt(health().masked_blocks, 0);
    rig_close();
    lose_die(1);
    ck_ok(rig_open(LOG_WRITE));
    check_all();
}

START_TEST(full_store_is_healed_too)
{
    static uint8_t piece[16 * KIB];
    fill(32 * MIB, false);
    ck_ok(rig_open(LOG_WRITE));
    put(LIVE_VIEW, "filler", "");
    while (try_write(at(LIVE_VIEW, "filler"), FS_APPEND, piece, sizeof piece) == 0)
        continue;
    for (uint32_t die = 0; die < 3; die++) {
        rig_close();
        lose_die(die);
        ck_ok(rig_open(LOG_WRITE));
        ck_assert_uint_eq(scrub().lost, 0);
        ck_assert_uint_eq(health().weak_segments, 0);
    }
    check_all();
    ck_assert_str_eq(problems(false), "");
}

/* Crashes, flips a bit of `text` in the image, and returns how many pages fsck says need ECC. */
static uint64_t corrected_after_flip_in(const char *text)
{
    struct log_findings findings;
    uint8_t byte = (uint8_t)(text[0] ^ 1);
    rig_crash(1);
    ck_ok(backing_write(&rig.disk->backing, (uint64_t)disk_find(rig.disk, text, strlen(text)),
                        &byte, 1));
    ck_ok(rig_open(LOG_READ));
    ck_ok(store_verify_log(rig.store, &findings));
    ck_assert_str_eq(get(LIVE_VIEW, "f"), text);
    return findings.pages.corrected;
}

/* Only a later page records that a sync has completed. */
START_TEST(wrong_bit_passes_for_a_tear_only_in_the_tail)
{
    rig_start_as((struct flash_params){.image_bytes = 16 * MIB, .parity_dies = 1});
    put(LIVE_VIEW, "f", "the text of f");
    ck_ok(fs_sync(rig.fs));
    if (_i) {
        put(LIVE_VIEW, "g", "later");
        ck_ok(fs_sync(rig.fs));
    }
    ck_assert_uint_eq(corrected_after_flip_in("the text of f"), _i ? 1 : 0);
    rig_close();
    ck_ok(rig_open(LOG_WRITE));
    rig_idle();
    ck_assert_uint_eq(health().weak_segments, 0);
    ck_assert_uint_eq(scrub().corrected, 0);
}

void add_healing_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, rig_stop);
    tcase_add_loop_test(tests, two_bits_in_every_page_are_healed_again_and_again_and_retire_nothing,
                        0, 4);
    tcase_add_loop_test(tests, each_die_in_turn_is_lost_and_healed_and_nothing_is_retired, 0, 4);
    tcase_add_loop_test(tests, run_of_128_kib_anywhere_is_survived, 0, 2);
    tcase_add_test(tests, read_that_needs_parity_has_the_data_rewritten);
    tcase_add_loop_test(tests, wrong_bit_passes_for_a_tear_only_in_the_tail, 0, 2);
    tcase_add_test(tests, single_flipped_bit_causes_no_rewrite);
    tcase_add_test(tests, background_heals_what_nobody_reads);
    tcase_add_test(tests, two_lost_dies_cost_only_their_own_data);
    tcase_add_loop_test(tests, die_that_is_dead_for_good_is_masked_and_another_can_be_lost, 0, 4);
    tcase_add_test(tests, read_only_scrub_after_a_crash_looks_at_the_tail_too);
    tcase_add_test(tests, store_on_a_larger_device_survives_the_loss_of_its_first_bytes);
    tcase_add_test(tests, full_store_is_healed_too);
}
