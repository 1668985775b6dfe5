#include "media/forecast.h"

#include "base/arith.h"
#include "media/state.h"

#include <math.h>

/* The share of bits that may be unrecoverable, as JEDEC's JESD218 allows for a client drive. */
#define LOST_BIT_RATE 1e-15
/* A block fails by itself if its odds of having a page beyond ECC exceed this. */
#define VERY_BAD_ODDS 1e-3
/* The most that rates are believed to grow in GROWTH_MAX_DAYS. More is put down to an accident,
 * or to extrapolating too far. */
#define GROWTH_MAX 64.0
#define GROWTH_MAX_DAYS 90.0
/* The growth in GROWTH_MAX_DAYS until it has been measured. A guess is needed because flash can
 * wear out within hours, before any data has aged. */
#define GROWTH_ASSUMED 16.0

enum {
    AVERAGED_MEASUREMENTS = 16, /* how many the moving average spans */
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

/* Returns whether a segment is reliable enough, given each block's odds of a page beyond ECC.
 * Parity makes up for one such page in a stripe, but not for two. */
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

/* Finds by bisection the highest rate at which a segment of equal blocks passes. */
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
    double denominator = 0; /* the linear growth per day is (late - early) / denominator */
    double days = 0;        /* between the samples, weighted by the late errors */
    for (const struct row *row = media->rows; row < media->rows + media->size.segments; row++) {
        const struct row_info *info = &row->info;
        early += info->early.errors;
        late += info->late.errors;
        denominator +=
            info->early.errors * days_of(info->late) - info->late.errors * days_of(info->early);
        days += info->late.errors * (days_of(info->late) - days_of(info->early));
    }
    double measured = media->policy.model == FORECAST_EXPONENTIAL
                          ? log(fmax(late, 1) / fmax(early, 1)) / fmax(days / fmax(late, 1), 1e-9)
                          : (late - early) / fmax(denominator, 1e-9);
    media->has_measured_growth = late >= GROWTH_ERRORS_MIN;
    media->growth_per_day = media->has_measured_growth
                                ? fmin(fmax(measured, 0), per_day(media, GROWTH_MAX))
                                : per_day(media, GROWTH_ASSUMED);
}

/* Returns the highest mean count of errors that could plausibly give `errors` by chance. */
static double upper_bound(uint32_t errors)
{
    return errors + 3 * sqrt(errors) + 3;
}

/* Returns whether errors grew more than twice as fast as GROWTH_MAX allows. */
static bool is_outlier(struct sample first, struct sample later)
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
    struct row_info *info = &media->rows[number].info;
    struct sample first = info->cycle.first;
    if (info->cycle.tested_minute == 0) {
        info->cycle.first = sample;
    } else if (excess_u64(sample.age_minutes, first.age_minutes) >= SAMPLE_GAP_MINUTES &&
               !is_outlier(first, sample)) {
        info->early = first;
        info->late = sample;
        find_growth(media);
    }
}

double forecast_growth(const struct media *media, double age_days)
{
    double growth = media->growth_per_day * age_days;
    return media->policy.model == FORECAST_EXPONENTIAL ? exp(fmin(growth, 100)) : 1 + growth;
}

/* Returns how many bits of new data would be expected to show as many errors as the measured
 * ones. */
static double exposure_of(const struct media *media, struct measurement measurement)
{
    return (double)measurement.pages * PAGE_BITS * forecast_growth(media, measurement.age_days);
}

/* The moving average lags behind a change. It is therefore clamped to the range in which the
 * measurement could have come about by chance. */
double forecast_base_rate(const struct media *media, double base_rate,
                          struct measurement measurement)
{
    if (measurement.pages == 0)
        return base_rate;
    double exposure = exposure_of(media, measurement);
    double past = (AVERAGED_MEASUREMENTS - 1.0) * media->geometry->pages_per_block * PAGE_BITS;
    double average = (base_rate * past + measurement.errors) / (past + exposure);
    return fmax(fmin(average, upper_bound(measurement.errors) / exposure),
                (measurement.errors - 3 * sqrt(measurement.errors)) / exposure);
}

double forecast_rate(const struct media *media, double base_rate, struct measurement measurement)
{
    double days = measurement.age_days + (double)media->policy.retention_ns / NS_PER_DAY;
    return measurement.dead_pages > 0 ? 1
                                      : fmin(forecast_base_rate(media, base_rate, measurement) *
                                                 forecast_growth(media, days),
                                             1);
}
