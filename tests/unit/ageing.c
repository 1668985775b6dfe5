/* The emulator's ageing, and the arithmetic of forecasts. */
#include "media/forecast.h"
#include "tests/unit/rig.h"

#include <math.h>

static const struct ageing usual = {.endurance = 3000, .seed = 1};

static double rate_of(struct block_condition condition)
{
    return ageing_bit_error_rate(&usual, &condition);
}

START_TEST(error_rate_grows_with_cycles_age_and_reads_and_differs_by_block)
{
    double rate = rate_of((struct block_condition){.erases = 1000});
    ck_assert_double_gt(rate, 2 * rate_of((struct block_condition){.erases = 500}));
    ck_assert_double_lt(2 * rate,
                        rate_of((struct block_condition){.erases = 1000, .age_days = 30}));
    ck_assert_double_lt(2 * rate,
                        rate_of((struct block_condition){.erases = 1000, .reads = 200000}));
    uint32_t past_the_limit = 0;
    for (uint64_t block = 0; block < 1000; block++)
        past_the_limit +=
            rate_of((struct block_condition){.block = block, .erases = 3000, .age_days = 90}) >
            1e-5;
    ck_assert(past_the_limit > 450 && past_the_limit < 560);
    struct block_condition old = {.erases = 1000000, .reads = 1000000, .age_days = 9999};
    ck_assert_double_eq(ageing_bit_error_rate(&(struct ageing){0}, &old), 0);
    ck_assert(!ageing_fails_erase(&(struct ageing){0}, &old));
}

static void damage(uint64_t seed, double rate, uint8_t page[FLASH_PAGE_BYTES])
{
    memset(page, 0, FLASH_PAGE_BYTES);
    ageing_flip_bits(&(struct ageing){.seed = seed}, &(struct block_condition){0}, rate, 0, page);
}

START_TEST(wrong_bits_follow_from_the_seed_and_stay_as_more_come)
{
    uint8_t first[FLASH_PAGE_BYTES];
    uint8_t other[FLASH_PAGE_BYTES];
    damage(1, 5e-4, first);
    damage(2, 5e-4, other);
    ck_assert_mem_ne(first, other, sizeof first);
    damage(1, 1e-3, other);
    ck_assert_mem_ne(first, other, sizeof first);
    for (size_t i = 0; i < sizeof first; i++)
        ck_assert_uint_eq(first[i] & other[i], first[i]);
}

static struct flash *flash;
static struct media *media;

static void open_media(uint32_t parity_dies)
{
    rig_format_as((struct flash_params){.image_bytes = GIB, .parity_dies = parity_dies});
    flash = peek_flash();
    ck_ok(media_open(flash, &rig.env.env, &(struct media_client){0}, &media));
}

static void stop(void)
{
    if (media) {
        media_free(media);
        flash_close(flash);
    }
    media = NULL;
    rig_stop();
}

static uint64_t failures_with(double usual_rate, double first, double second)
{
    double rates[32];
    for (size_t i = 0; i < COUNT_OF(rates); i++)
        rates[i] = i == 1 ? first : i == 2 ? second : usual_rate;
    return forecast_failures(media, rates, COUNT_OF(rates));
}

START_TEST(worst_blocks_go_until_their_segment_passes_and_a_very_bad_one_goes_anyway)
{
    open_media(1);
    double limit = media->limit;
    ck_assert_double_eq_tol(limit, 1e-5, 1e-6);
    ck_assert_uint_eq(failures_with(0.99 * limit, 0.99 * limit, 0.99 * limit), 0);
    ck_assert_uint_ne(failures_with(1.01 * limit, 1.01 * limit, 1.01 * limit), 0);
    /* Parity covers one poor block among good ones, but not two. */
    ck_assert_uint_eq(failures_with(0.8 * limit, 2.4 * limit, 0), 0);
    ck_assert_uint_eq(failures_with(0.8 * limit, 2.3 * limit, 2.4 * limit), 1 << 2);
    ck_assert_uint_eq(failures_with(0, 4 * limit, 0), 1 << 1);
    media_set_policy(media, (struct media_policy){FORECAST_OFF, 0});
    ck_assert_uint_eq(failures_with(1, 1, 1), 0);
}

START_TEST(limit_is_lower_without_parity)
{
    open_media(0);
    ck_assert_double_lt(media->limit, 5e-7);
    ck_assert_double_eq_tol(ecc_failure_odds(media->limit) / PAGE_BITS, 1e-15, 1e-17);
}

/* 1,000 wrong bits have become 1,100 in ten days. */
START_TEST(each_model_projects_the_growth_that_was_measured)
{
    open_media(1);
    ck_assert_double_eq_tol(forecast_growth(media, 90), 16, 1e-9);
    forecast_add_sample(media, 0, (struct sample){1000, 0});
    media->rows[0].info.cycle.tested_minute = 1;
    forecast_add_sample(media, 0, (struct sample){1100, 10 * MINUTES_PER_DAY});
    ck_assert_double_eq_tol(forecast_rate(media, 1e-6, (struct measurement){0}), 1.9e-6, 1e-12);
    forecast_add_sample(media, 1, (struct sample){20, 0});
    media->rows[1].info.cycle.tested_minute = 1;
    forecast_add_sample(media, 1, (struct sample){1000, 2 * MINUTES_PER_DAY}); /* an accident */
    media_set_policy(media, (struct media_policy){FORECAST_EXPONENTIAL, 90 * NS_PER_DAY});
    ck_assert_double_eq_tol(forecast_rate(media, 1e-6, (struct measurement){0}), pow(1.1, 9) * 1e-6,
                            1e-12);
    media_set_policy(media, (struct media_policy){FORECAST_LINEAR, 30 * NS_PER_DAY});
    ck_assert_double_eq_tol(forecast_rate(media, 1e-6, (struct measurement){0}), 1.3e-6, 1e-12);
}

void add_ageing_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, NULL, stop);
    tcase_add_test(tests, error_rate_grows_with_cycles_age_and_reads_and_differs_by_block);
    tcase_add_test(tests, wrong_bits_follow_from_the_seed_and_stay_as_more_come);
    tcase_add_test(tests,
                   worst_blocks_go_until_their_segment_passes_and_a_very_bad_one_goes_anyway);
    tcase_add_test(tests, limit_is_lower_without_parity);
    tcase_add_test(tests, each_model_projects_the_growth_that_was_measured);
}
