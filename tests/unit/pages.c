/* Single pages: their ECC, and the checksum that binds them to their place. */
#include "tests/unit/rig.h"

#include <math.h>

static const uint8_t id[ENVELOPE_ID_BYTES] = "one image";
static const struct binding place = {.id = id, .row = 3, .index = 4, .sequence = 5, .salt = 6};
static struct envelope written[4];
static struct random chance;

static void start(void)
{
    fake_env_init(&rig.env, 1);
    chance = (struct random){1};
    random_fill(&chance, written, sizeof written);
    envelopes_encode(written, COUNT_OF(written), place, &rig.env.env, 7);
}

static void flip(struct envelope *page, uint32_t bit)
{
    ((uint8_t *)page)[bit / 8] ^= (uint8_t)(1U << bit % 8);
}

START_TEST(any_two_flipped_bits_are_corrected_and_counted)
{
    for (uint32_t bit = 0; bit < 8 * sizeof written[0]; bit++) {
        struct envelope page = written[0];
        flip(&page, bit);
        flip(&page, (bit + 1 + random_below(&chance, 8 * sizeof page - 1)) % (8 * sizeof page));
        if (envelope_correct(&page, &place, true) != 2 || memcmp(&page, written, sizeof page) != 0)
            ck_abort_msg("not at bit %u", bit);
    }
}

START_TEST(any_run_of_128_bytes_is_corrected)
{
    for (size_t at = 0; at + 128 <= sizeof written[0]; at += 31) {
        struct envelope page = written[0];
        random_fill(&chance, (uint8_t *)&page + at, 128);
        ck_assert_int_gt(envelope_correct(&page, &place, true), 0);
        ck_assert_mem_eq(&page, written, sizeof page);
    }
}

START_TEST(ecc_fails_as_often_as_the_forecast_takes_it_to_and_never_lies)
{
    const struct ageing ageing = {.endurance = 1};
    const double rate = 5e-4;
    const uint32_t trials = 6000;
    uint32_t failures = 0;
    for (uint32_t trial = 0; trial < trials; trial++) {
        struct envelope page = written[0];
        ageing_flip_bits(&ageing, &(struct block_condition){0}, rate, trial, (uint8_t *)&page);
        if (envelope_correct(&page, &place, true) < 0)
            failures++;
        else
            ck_ok(memcmp(&page, written, sizeof page));
    }
    double expected = trials * ecc_failure_odds(rate);
    ck_assert_double_gt(expected, 500);
    ck_assert_double_eq_tol(failures, expected, 3 * sqrt(expected));
}

START_TEST(page_is_accepted_only_in_its_own_place_and_erase_cycle)
{
    static const uint8_t other_id[ENVELOPE_ID_BYTES] = "another image";
    struct binding others[] = {place, place, place, place, place};
    others[0].id = other_id;
    others[1].row++;
    others[2].index++;
    others[3].sequence++;
    others[4].salt++;
    ck_ok(envelope_correct(written, &place, true));
    for (size_t i = 0; i < COUNT_OF(others); i++)
        ck_assert_int_eq(envelope_correct(written, &others[i], true), -EBADMSG);
    ck_assert_int_eq(envelope_correct(&(struct envelope){0}, &place, true), -EBADMSG);
}

/* The four pages have the indexes 4 to 7, so the XOR of the last three indexes is the first. */
START_TEST(sum_of_other_pages_does_not_pass_for_a_page)
{
    envelopes_xor(&written[1], &written[2], 1);
    envelopes_xor(&written[1], &written[3], 1);
    ck_ok(ecc_correct(&written[1]));
    ck_assert_int_eq(envelope_correct(&written[1], &place, true), -EBADMSG);
}

START_TEST(ecc_and_parity_take_at_most_15_percent_of_any_image)
{
    for (uint64_t bytes = 16 * MIB; bytes <= 16 * KIB * GIB; bytes += bytes / 7) {
        struct flash_geometry geometry = geometry_choose(bytes, 1);
        double data = (1 - 1.0 / geometry.dies) * (1 - (double)ECC_BYTES / FLASH_PAGE_BYTES);
        ck_assert_double_ge(data, 0.85);
        ck_assert_uint_gt((uint64_t)geometry.pages_per_block * FLASH_PAGE_BYTES, 128 * KIB);
    }
}

void add_page_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, start, NULL);
    tcase_add_test(tests, any_two_flipped_bits_are_corrected_and_counted);
    tcase_add_test(tests, any_run_of_128_bytes_is_corrected);
    tcase_add_test(tests, ecc_fails_as_often_as_the_forecast_takes_it_to_and_never_lies);
    tcase_add_test(tests, page_is_accepted_only_in_its_own_place_and_erase_cycle);
    tcase_add_test(tests, sum_of_other_pages_does_not_pass_for_a_page);
    tcase_add_test(tests, ecc_and_parity_take_at_most_15_percent_of_any_image);
}
