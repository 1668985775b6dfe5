#include "media/test.h"

#include "base/arith.h"
#include "media/forecast.h"
#include "media/info.h"
#include "media/layout.h"
#include "media/read.h"
#include "media/state.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    RUN_PAGES = 33,
    YOUNG_DAYS = 1,
};

struct media_test {
    struct media_segment segment;
    uint32_t next; /* index of the next block to read */
    uint32_t worst_bits;
    bool is_of_torn_segment;
    struct page_findings findings;
    struct measurement measurements[FLASH_DIES_MAX];
    struct envelope run[RUN_PAGES];
    struct stripe {
        struct envelope sum;
        bool has_loss;
    } stripes[];
};

struct media_test *media_test_new(const struct media *media)
{
    return malloc(sizeof(struct media_test) +
                  media->geometry->pages_per_block * sizeof(struct stripe));
}

void media_test_begin(const struct media *media, struct media_test *test, uint32_t number)
{
    const struct row *row = &media->rows[number];
    memset(test, 0, offsetof(struct media_test, run));
    test->segment.number = number;
    test->is_of_torn_segment = is_torn(row);
    if (row->info.cycle.written > 0)
        test->segment.tag = row->tag;
}

static bool is_current(const struct media *media, const struct media_test *test)
{
    return test->segment.tag.sequence != 0 &&
           test->segment.tag.sequence == media->rows[test->segment.number].tag.sequence;
}

static int check_data(const struct media *media, struct media_test *test, uint32_t index,
                      struct envelope *page, int fetched)
{
    struct stripe *stripe = &test->stripes[index % media->geometry->pages_per_block];
    struct measurement *measurement = &test->measurements[test->next];
    int bits = page_restore(media, &test->segment, index, page, fetched);
    if (test->next == 0)
        *stripe = (struct stripe){0};
    stripe->has_loss |= bits < 0;
    if (bits < 0)
        return bits;
    envelopes_xor(&stripe->sum, page, 1);
    double age_ns = (double)flash_now_ns(media->flash) - (double)envelope_time_ns(page);
    measurement->age_days = fmax(measurement->age_days, age_ns / NS_PER_DAY);
    return bits;
}

/* A parity page has no checksum, so it can be checked only against a stripe without a lost page.
 * Returns its wrong bits, or PAGE_REBUILT if it does not match. */
static int check_parity(const struct stripe *stripe, struct envelope *page, int fetched)
{
    if (stripe->has_loss)
        return 0;
    int bits = fetched < 0 ? fetched : ecc_correct(page);
    return bits >= 0 && memcmp(page, &stripe->sum, sizeof *page) == 0 ? bits : PAGE_REBUILT;
}

static void count_page(struct media_test *test, int bits)
{
    struct measurement *measurement = &test->measurements[test->next];
    test->findings.pages++;
    test->findings.lost += bits < 0;
    test->findings.rebuilt += bits == PAGE_REBUILT;
    if (bits < 0 || bits == PAGE_REBUILT) {
        measurement->dead_pages++;
        test->worst_bits = PAGE_BITS;
        return;
    }
    test->findings.corrected += bits > 0 && !test->is_of_torn_segment;
    test->worst_bits = max_u32(test->worst_bits, (uint32_t)bits);
    measurement->pages++;
    measurement->errors += (uint32_t)bits;
}

bool media_test_step(const struct media *media, struct media_test *test)
{
    const struct row *row = &media->rows[test->segment.number];
    if (!is_current(media, test) || test->next == row->width)
        return false;
    uint32_t pages = media->geometry->pages_per_block;
    uint32_t written = row->info.cycle.written;
    bool is_parity = has_parity(media, row) && test->next == row->width - 1;
    uint32_t first = test->next * pages;
    uint32_t count = min_u32(pages, is_parity ? written : (uint32_t)excess_u64(written, first));
    struct flash_block block = layout_block(media, test->segment.number, test->next);
    for (uint32_t done = 0; done < count;) {
        int fetched[RUN_PAGES];
        uint32_t run = min_u32(count - done, RUN_PAGES);
        pages_fetch_uncached(media, geometry_page(media->geometry, block, done), run, test->run,
                             fetched);
        for (uint32_t i = 0; i < run; i++, done++)
            count_page(
                test, is_parity ? check_parity(&test->stripes[done], &test->run[i], fetched[i])
                                : check_data(media, test, first + done, &test->run[i], fetched[i]));
    }
    if (is_parity && count > 0)
        test->measurements[test->next].age_days =
            test->measurements[(written - 1) / pages].age_days;
    test->next++;
    return true;
}

static struct sample sum_up(const struct media_test *test)
{
    uint64_t errors = 0;
    double pages = 0;
    double page_days = 0;
    for (const struct measurement *measurement = test->measurements;
         measurement < test->measurements + test->next; measurement++) {
        errors += measurement->errors;
        pages += measurement->pages;
        page_days += measurement->pages * measurement->age_days;
    }
    return (struct sample){(uint32_t)errors,
                           (uint32_t)fmin(page_days / fmax(pages, 1) * MINUTES_PER_DAY, INT32_MAX)};
}

/* Marks the blocks that fail their forecast as suspect, and returns whether all passed. Base
 * rates change only at the first test of young data, and only if it passes (invariant 4 in
 * state.h). */
static bool update_blocks(struct media *media, const struct media_test *test)
{
    uint32_t number = test->segment.number;
    double rates[FLASH_DIES_MAX];
    for (uint32_t nth = 0; nth < test->next; nth++) {
        struct measurement measurement = test->measurements[nth];
        double base_rate = block_info_load(media, layout_block(media, number, nth)).base_rate;
        rates[nth] = measurement.pages + measurement.dead_pages > 0
                         ? forecast_rate(media, base_rate, measurement)
                         : 0;
    }
    uint64_t failures = forecast_failures(media, rates, test->next);
    bool counts = failures == 0 && media->policy.model != FORECAST_OFF &&
                  media->rows[number].info.cycle.tested_minute == 0;
    for (uint32_t nth = 0; nth < test->next; nth++) {
        struct flash_block block = layout_block(media, number, nth);
        struct block_info info = block_info_load(media, block);
        if (counts && test->measurements[nth].age_days <= YOUNG_DAYS)
            info.base_rate = forecast_base_rate(media, info.base_rate, test->measurements[nth]);
        if (failures >> nth & 1 && info.state == BLOCK_SOUND)
            info.state = BLOCK_SUSPECT;
        block_info_save(media, block, info);
        read_counts_set(media, block, test->measurements[nth]);
    }
    return failures == 0;
}

void media_test_end(struct media *media, const struct media_test *test, bool is_strict,
                    struct page_findings *findings)
{
    uint32_t number = test->segment.number;
    struct row *row = &media->rows[number];
    flash_check_label(media->flash, number, findings);
    findings->pages += test->findings.pages;
    findings->corrected += test->findings.corrected;
    findings->rebuilt += test->findings.rebuilt;
    findings->lost += test->findings.lost;
    if (!is_current(media, test) || test->is_of_torn_segment)
        return;
    if (test->worst_bits < PAGE_BITS)
        forecast_add_sample(media, number, sum_up(test));
    bool passes = update_blocks(media, test);
    row->info.cycle.is_weak |= !passes || test->worst_bits >= (is_strict ? 1 : REWRITE_BITS);
    row->info.cycle.tested_minute = media_minute(media);
    row->alarms = 0;
    row_info_save(media, number);
}

void media_test_whole(struct media *media, struct media_test *test, uint32_t number, bool is_strict,
                      struct page_findings *findings)
{
    media_test_begin(media, test, number);
    while (media_test_step(media, test))
        continue;
    media_test_end(media, test, is_strict, findings);
}
