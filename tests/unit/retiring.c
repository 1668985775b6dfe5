/* Retiring blocks, in a store whose flash ages. */
#include "tests/unit/rig.h"

#define FILE_BYTES (4 * MIB)

enum {
    DIES = 11,
    PAGES = 16,
    ROWS = 30, /* of which 3 are spare */
};

static void start(struct ageing ageing)
{
    rig_start_as((struct flash_params){.image_bytes = ((uint64_t)ROWS * (DIES * PAGES + 2) + 2) *
                                                      FLASH_PAGE_BYTES,
                                       .dies = DIES,
                                       .pages_per_block = PAGES,
                                       .spare_period = FLASH_ROWS_MIN,
                                       .parity_dies = 1,
                                       .ageing = ageing});
    put_noise(LIVE_VIEW, "f", 1, FILE_BYTES);
    put(LIVE_VIEW, "hot", "");
}

static void check_file(void)
{
    ck_ok(check_noise(at(LIVE_VIEW, "f"), 1, 0, FILE_BYTES));
}

/* Overwrites about as much as the store holds, in a day. */
static int churn(void)
{
    static const uint8_t piece[64 * KIB];
    int result = 0;
    for (int i = 0; i < 256 && result == 0; i++) {
        result = try_write(at(LIVE_VIEW, "hot"), 0, piece, sizeof piece);
        rig_wait(NS_PER_DAY / 256);
    }
    return result;
}

static void set_ageing(struct ageing ageing)
{
    rig_close();
    ck_ok(superblock_set_ageing(&rig.disk->backing, &rig.env.env, &ageing, &(struct error){0}));
    ck_ok(rig_open(LOG_WRITE));
}

START_TEST(bad_blocks_are_remapped_or_else_masked_and_stay_so)
{
    struct ageing ageing = {.endurance = 3000, .seed = 1, .bad_ppm = _i == 0 ? 20000 : 150000};
    start(ageing);
    uint64_t capacity = status().log.new_capacity_bytes;
    for (int day = 0; day < 6; day++)
        ck_ok(churn());
    struct media_health before = health();
    uint32_t retired = blocks_of_grade(GRADE_RETIRED);
    ck_assert_uint_gt(before.remapped_blocks, 0);
    ck_assert_uint_ge(retired, before.remapped_blocks + before.masked_blocks);
    ck_assert_int_eq(before.masked_blocks > 0, _i);
    ck_assert_int_eq(status().log.capacity_bytes < capacity, _i);

    set_ageing((struct ageing){0}); /* the bad blocks would now work */
    ck_assert_uint_eq(health().remapped_blocks, before.remapped_blocks);
    ck_ok(churn());
    ck_assert_uint_eq(blocks_of_grade(GRADE_RETIRED), retired);
    check_file();
    ck_assert_uint_eq(scrub().rebuilt, 0);
}

START_TEST(failed_programs_and_erases_lose_nothing)
{
    start((struct ageing){.endurance = 3000, .seed = (uint64_t)_i, .failure_ppm = 100000});
    for (int day = 0; day < 5; day++)
        ck_ok(churn());
    ck_assert_uint_gt(blocks_of_grade(GRADE_RETIRED), 10);
    rig_remount();
    check_file();
    struct page_findings findings = scrub();
    ck_assert_uint_eq(findings.rebuilt + findings.lost, 0);
}

/* A block that fails near the end of a segment's data costs the segment its parity. */
START_TEST(clean_close_leaves_parity_everywhere_however_many_programs_fail)
{
    rig_start_as((struct flash_params){
        .image_bytes = 64 * MIB,
        .parity_dies = 1,
        .ageing = {.endurance = 3000, .seed = (uint64_t)_i, .failure_ppm = 400000}});
    put_noise(LIVE_VIEW, "f", 1, 3 * FILE_BYTES);
    rig_close();
    ck_ok(rig_open(LOG_READ));
    ck_assert_uint_gt(blocks_of_grade(GRADE_RETIRED), 0);
    ck_assert_uint_eq(health().weak_segments, 0);
    check_file();
}

START_TEST(failed_program_without_parity_or_spares_is_no_end)
{
    rig_start_as((struct flash_params){
        .image_bytes = 64 * MIB,
        .ageing = {.endurance = 3000, .seed = (uint64_t)_i, .failure_ppm = 400000}});
    put_noise(LIVE_VIEW, "f", 1, 5 * FILE_BYTES);
    rig_remount();
    ck_ok(check_noise(at(LIVE_VIEW, "f"), 1, 0, 5 * FILE_BYTES));
}

/* The flipped bits are too few to fail a read test, so they count towards the base rates and the
 * growth. */
START_TEST(mild_accidents_retire_no_sound_block)
{
    struct random random = {1};
    start((struct ageing){0});
    for (int round = 0; round < 6; round++) {
        rig_close();
        for (uint64_t number = 0; number < disk_pages(rig.disk); number++) {
            uint8_t page[FLASH_PAGE_BYTES];
            if (!random_one_in(&random, 4U << _i))
                continue;
            ck_ok(backing_read(&rig.disk->backing, number * sizeof page, page, sizeof page));
            page[random_below(&random, sizeof page)] ^= 1;
            ck_ok(backing_write(&rig.disk->backing, number * sizeof page, page, sizeof page));
        }
        ck_ok(rig_open(LOG_WRITE));
        ck_assert_uint_gt(scrub().corrected, 0);
        ck_ok(churn());
    }
    ck_assert_uint_eq(blocks_of_grade(GRADE_RETIRED), 0);
}

START_TEST(flash_that_wears_out_within_an_hour_still_keeps_its_data_for_90_days)
{
    static const uint8_t piece[64 * KIB];
    start((struct ageing){.endurance = 25, .seed = (uint64_t)_i});
    while (try_write(at(LIVE_VIEW, "hot"), 0, piece, sizeof piece) == 0)
        rig_wait(100 * NS_PER_MS);
    ck_assert(status().log.is_worn_out && !health().has_measured_growth);
    ck_assert_double_le(status().log.wear_mean, 3 * 25);
    rig_close();
    rig.env.now_ns += 90 * NS_PER_DAY;
    ck_ok(rig_open(LOG_READ));
    ck_assert(status().log.is_worn_out);
    check_file();
}

/* The blocks are good enough for 90 days, but their data is far older. */
START_TEST(old_data_makes_its_block_suspect_across_a_crash_and_a_write_test_clears_it)
{
    start((struct ageing){.endurance = 3000, .seed = 1, .cycles = 1500});
    rig_remount();
    rig.env.now_ns += 4000 * NS_PER_DAY;
    struct scrub state = {0};
    ck_ok(store_scrub_step(rig.store, &state));
    uint32_t suspects = blocks_of_grade(GRADE_SUSPECT);
    ck_assert_uint_gt(suspects, 10);
    ck_assert_uint_eq(blocks_of_grade(GRADE_RETIRED), 0);
    put(LIVE_VIEW, "hot", "for a sync");
    ck_ok(fs_sync(rig.fs));
    rig_crash(1);
    ck_ok(rig_open(LOG_WRITE));
    ck_assert_uint_eq(blocks_of_grade(GRADE_SUSPECT), suspects);
    rig_idle();
    ck_assert_uint_eq(blocks_of_grade(GRADE_SUSPECT) + blocks_of_grade(GRADE_RETIRED), 0);
    ck_assert_uint_eq(health().weak_segments, 0);
    check_file();
}

struct truth {
    struct ageing ageing;
    double sums[2]; /* for blocks that stay, and those that are retired */
    uint32_t counts[2];
};

static void add_truth(void *context, const struct block_health *block)
{
    struct truth *truth = context;
    struct block_condition condition = {.block = block->block.row * DIES + block->block.die,
                                        .age_days = 90};
    truth->sums[block->grade == GRADE_RETIRED] += ageing_bit_error_rate(&truth->ageing, &condition);
    truth->counts[block->grade == GRADE_RETIRED]++;
}

START_TEST(forecast_retires_the_blocks_that_are_truly_the_worst)
{
    struct truth truth = {.ageing = {.endurance = 3000, .seed = 1, .cycles = 2000}};
    start(truth.ageing);
    for (int day = 0; day < 60 && blocks_of_grade(GRADE_RETIRED) < 15; day++)
        ck_ok(churn());
    store_health(rig.store, add_truth, &truth);
    ck_assert_uint_ge(truth.counts[1], 15);
    ck_assert_double_gt(truth.sums[1] / truth.counts[1], 1.4 * truth.sums[0] / truth.counts[0]);
    check_file();
}

START_TEST(ordinary_reads_measure_blocks_and_bring_on_a_read_test)
{
    start((struct ageing){.endurance = 3000, .seed = 1, .cycles = 1500});
    rig_remount();
    rig_wait(2 * NS_PER_DAY);
    set_ageing((struct ageing){.endurance = 3000, .seed = 1, .cycles = 1500, .reads = 20000000});
    ck_assert_uint_eq(blocks_of_grade(GRADE_POOR), 0);
    check_file();
    ck_assert_uint_gt(blocks_of_grade(GRADE_POOR), 10);
    uint64_t segments = status().log.opened_segments;
    rig_wait(61 * NS_PER_MINUTE);
    ck_assert_uint_gt(status().log.opened_segments, segments);
}

START_TEST(worn_out_store_turns_read_only_with_its_data_whole_until_it_is_grown)
{
    start((struct ageing){.endurance = 3000, .seed = (uint64_t)_i, .cycles = 4000});
    int result = 0;
    for (int day = 0; day < 60 && result == 0; day++)
        result = churn();
    ck_assert_int_eq(result, -EROFS);
    ck_assert_ptr_nonnull(strstr(rig.env.last_message, "worn out"));
    check_file();
    rig.env.now_ns += 90 * NS_PER_DAY;
    rig_remount();
    ck_assert(status().log.is_worn_out);
    ck_assert_int_eq(try_make(LIVE_VIEW, "g", S_IFREG), -EROFS);
    check_file();

    rig_close();
    ck_ok(superblock_grow(&rig.disk->backing, &rig.env.env, 2 * rig.disk->backing.size_bytes,
                          &(struct error){0}));
    ck_ok(rig_open(LOG_WRITE));
    put(LIVE_VIEW, "g", "again");
    check_file();
}

void add_retiring_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, rig_stop);
    tcase_add_loop_test(tests, bad_blocks_are_remapped_or_else_masked_and_stay_so, 0, 2);
    tcase_add_loop_test(tests, failed_programs_and_erases_lose_nothing, 0, 4);
    tcase_add_loop_test(tests, clean_close_leaves_parity_everywhere_however_many_programs_fail, 0,
                        8);
    tcase_add_loop_test(tests, failed_program_without_parity_or_spares_is_no_end, 0, 6);
    tcase_add_loop_test(tests, mild_accidents_retire_no_sound_block, 0, 3);
    tcase_add_loop_test(tests, flash_that_wears_out_within_an_hour_still_keeps_its_data_for_90_days,
                        0, 3);
    tcase_add_test(tests,
                   old_data_makes_its_block_suspect_across_a_crash_and_a_write_test_clears_it);
    tcase_add_test(tests, forecast_retires_the_blocks_that_are_truly_the_worst);
    tcase_add_test(tests, ordinary_reads_measure_blocks_and_bring_on_a_read_test);
    tcase_add_loop_test(tests, worn_out_store_turns_read_only_with_its_data_whole_until_it_is_grown,
                        0, 3);
}
