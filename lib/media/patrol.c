/* A segment's read test is due at once if a read has needed repair. New data is tested if its
 * blocks have shown errors before, and in a random sample of other segments. After that a
 * segment is tested each time its age doubles, with gaps from a day to a month. */
#include "media/patrol.h"

#include "base/arith.h"
#include "media/info.h"
#include "media/layout.h"
#include "media/state.h"
#include "media/test.h"

enum {
    EARLY_TEST_ONE_IN = 16,
    /* The gap between tests for ALARM_HIGH_RATE. Rereading one poor page can raise that alarm
     * again and again. */
    HIGH_RATE_MINUTES = 60,
    GAP_MINUTES_MAX = 30 * MINUTES_PER_DAY,
};

#define NEVER UINT64_MAX

void patrol_schedule(struct media *media, uint32_t number)
{
    struct row *row = &media->rows[number];
    row->is_tested_early = row->tag.salt % EARLY_TEST_ONE_IN == 0;
    for (uint32_t nth = 0; nth < row->width && !row->is_tested_early; nth++)
        row->is_tested_early =
            block_info_load(media, layout_block(media, number, nth)).base_rate > 0;
}

/* Returns the minute at which the segment's test is due, 0 for at once, or NEVER. */
static uint64_t due_minute(const struct media *media, const struct row *row, uint32_t now)
{
    const struct cycle *cycle = &row->info.cycle;
    if (row->tag.sequence == 0 || cycle->written == 0 || cycle->is_weak)
        return NEVER;
    uint8_t alarms = row->alarms;
    bool is_new = cycle->tested_minute == 0;
    uint64_t last = is_new ? cycle->started_minute : cycle->tested_minute;
    if (alarms & ALARM_REPAIR ||
        (is_new && (alarms || (row->is_tested_early && media->policy.model != FORECAST_OFF))))
        return 0;
    if (last > (uint64_t)now + MINUTES_PER_DAY)
        return now; /* the clock was set back */
    uint64_t age = excess_u64(last, cycle->started_minute);
    return last +
           (alarms ? HIGH_RATE_MINUTES : min_u64(max_u64(age, MINUTES_PER_DAY), GAP_MINUTES_MAX));
}

struct media_scheduled_test media_next_test(const struct media *media)
{
    uint32_t now = media_minute(media);
    uint64_t soonest = NEVER;
    struct media_scheduled_test next = {.wait_ns = -1};
    for (uint32_t number = 0; number < media->size.segments && soonest > 0; number++) {
        uint64_t due = due_minute(media, &media->rows[number], now);
        if (due < soonest) {
            soonest = due;
            next = (struct media_scheduled_test){
                number, (int64_t)excess_u64(due, now) * NS_PER_MINUTE, due > 0};
        }
    }
    return next;
}
