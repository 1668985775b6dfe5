/* Forecasts, from measurements alone.
 *
 * A block has too few wrong bits for one reading to say much, so each has a level: a moving average
 * of its error rate with new data. How rates grow with age is learnt from all segments together, by
 * comparing two tests of the same data. A forecast is the one times the other. */
#include "media/state.h"

#include <math.h>

/* Of bits that cannot be recovered, as JEDEC's JESD218 allows for a client drive. */
#define LOST_BIT_RATE 1e-15
/* That a block has a page which ECC cannot correct. */
#define VERY_BAD_ODDS 1e-3
/* More is taken for an accident, or for a model that is stretched too far. */
#define GROWTH_MAX 64.0
#define GROWTH_MAX_DAYS 90.0
/* In that time, until it has been measured: flash can wear out within hours. */
#define GROWTH_ASSUMED 16.0

enum {
    LEVEL_READINGS = 16, /* that the average spans */
    SAMPLE_GAP_MINUTES = 12 * 60,
    GROWTH_ERRORS_MIN = 32,
    BISECTIONS = 24,
};

const char *forecast_model_name(enum forecast_model model)
{
    return model == FORECAST_LINEAR        ? "linear"
           : model == FORECAST_EXPONENTIAL ? "exponential"
                                           : "off";
}

/* Parity makes up for one page of a stripe, but not for two. */
static bool passes(const struct media *media, const double *odds, uint32_t width)
{
    double one = 0;
    double two = 0;
    for (uint32_t nth = 0; nth < width; nth++) {
        two += one * odds[nth];
        one += odds[nth];
    }
    return (media->geometry->parity_dies > 0 ? two : one) <= LOST_BIT_RATE * PAGE_BITS * width;
}

uint64_t forecast_failures(const struct media *media, const double *rates, uint32_t width)
{
    double odds[FLASH_DIES_MAX];
    for (uint32_t nth = 0; nth < width; nth++)
        odds[nth] = ecc_failure_odds(rates[nth]);
    uint64_t failures = 0;
    while (media->policy.model != FORECAST_OFF && width > 0) {
        uint32_t worst = 0;
        for (uint32_t nth = 1; nth < width; nth++)
            worst = odds[nth] > odds[worst] ? nth : worst;
        if (passes(media, odds, width) &&
            odds[worst] * media->geometry->pages_per_block <= VERY_BAD_ODDS)
            break;
        failures |= UINT64_C(1) << worst;
        odds[worst] = 0;
    }
    return failures;
}

static double find_limit(const struct media *media)
{
    double low = 1e-9;
    double high = 1e-2;
    for (int round = 0; round < BISECTIONS; round++) {
        double middle = sqrt(low * high);
        double odds[FLASH_DIES_MAX] = {ecc_failure_odds(middle)};
        for (uint32_t die = 1; die < media->geometry->dies; die++)
            odds[die] = odds[0];
        *(passes(media, odds, media->geometry->dies) ? &low : &high) = middle;
    }
    return low;
}

static double days_of(struct sample sample)
{
    return (double)sample.age_minutes / MINUTES_PER_DAY;
}

static double per_day(const struct media *media, double growth)
{
    return (media->policy.model == FORECAST_EXPONENTIAL ? log(growth) : growth - 1) /
           GROWTH_MAX_DAYS;
}

static void find_growth(struct media *media)
{
    double early = 0;
    double late = 0;
    double lever = 0; /* late - early is this times a linear growth */
    double days = 0;  /* between the two, times the late errors */
    for (const struct row *row = media->rows; row < media->rows + media->size.segments; row++) {
        const struct row_memo *memo = &row->memo;
        early += memo->early.errors;
        late += memo->late.errors;
        lever +=
            memo->early.errors * days_of(memo->late) - memo->late.errors * days_of(memo->early);
        days += memo->late.errors * (days_of(memo->late) - days_of(memo->early));
    }
    double measured = media->policy.model == FORECAST_EXPONENTIAL
                          ? log(fmax(late, 1) / fmax(early, 1)) / fmax(days / fmax(late, 1), 1e-9)
                          : (late - early) / fmax(lever, 1e-9);
    media->has_measured_growth = late >= GROWTH_ERRORS_MIN;
    media->growth_per_day = media->has_measured_growth
                                ? fmin(fmax(measured, 0), per_day(media, GROWTH_MAX))
                                : per_day(media, GROWTH_ASSUMED);
}

/* The most errors that could be usual where so many were counted. */
static double upper_bound(uint32_t errors)
{
    return errors + 3 * sqrt(errors) + 3;
}

/* More than twice as fast as the fastest growth that is believed. */
static bool is_accident(struct sample first, struct sample later)
{
    double days = days_of(later) - days_of(first);
    return later.errors > upper_bound(first.errors) *
                              fmin(1 + 2 * GROWTH_MAX * days / GROWTH_MAX_DAYS, GROWTH_MAX);
}

void forecast_update(struct media *media)
{
    media->limit = find_limit(media);
    find_growth(media);
}

void forecast_add_sample(struct media *media, uint32_t number, struct sample sample)
{
    struct row_memo *memo = &media->rows[number].memo;
    struct sample first = memo->life.first;
    if (memo->life.tested_minute == 0) {
        memo->life.first = sample;
    } else if (excess_u64(sample.age_minutes, first.age_minutes) >= SAMPLE_GAP_MINUTES &&
               !is_accident(first, sample)) {
        memo->early = first;
        memo->late = sample;
        find_growth(media);
    }
}

double forecast_growth(const struct media *media, double age_days)
{
    double growth = media->growth_per_day * age_days;
    return media->policy.model == FORECAST_EXPONENTIAL ? exp(fmin(growth, 100)) : 1 + growth;
}

/* The bits of new data that would show as many errors. */
static double exposure_of(const struct media *media, struct reading reading)
{
    return (double)reading.pages * PAGE_BITS * forecast_growth(media, reading.age_days);
}

/* The average lags. A reading overrides it by as much as chance cannot explain. */
double forecast_level(const struct media *media, double level, struct reading reading)
{
    if (reading.pages == 0)
        return level;
    double exposure = exposure_of(media, reading);
    double past = (LEVEL_READINGS - 1.0) * media->geometry->pages_per_block * PAGE_BITS;
    double average = (level * past + reading.errors) / (past + exposure);
    return fmax(fmin(average, upper_bound(reading.errors) / exposure),
                (reading.errors - 3 * sqrt(reading.errors)) / exposure);
}

double forecast_rate(const struct media *media, double level, struct reading reading)
{
    double days = reading.age_days + (double)media->policy.retention_ns / NS_PER_DAY;
    return reading.dead_pages > 0
               ? 1
               : fmin(forecast_level(media, level, reading) * forecast_growth(media, days), 1);
}
