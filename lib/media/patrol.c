/* When each segment is tested: at once if a read has needed repair, while it is new if its blocks
 * have shown errors or by lot, and then as its age doubles, from a day to a month apart. */
#include "media/state.h"
#include "media/test.h"

enum {
    WATCHED_ONE_IN = 16,
    DOUBT_MINUTES = 60, /* between tests for that, as one page may be read again and again */
    GAP_MINUTES_MAX = 30 * MINUTES_PER_DAY,
};

#define NEVER UINT64_MAX

void patrol_enrol(struct media *media, uint32_t number)
{
    struct row *row = &media->rows[number];
    row->is_watched = row->tag.salt % WATCHED_ONE_IN == 0;
    for (uint32_t nth = 0; nth < row->width && !row->is_watched; nth++)
        row->is_watched = block_memo_load(media, layout_block(media, number, nth)).level > 0;
}

/* 0 is at once. */
static uint64_t due_minute(const struct media *media, const struct row *row, uint32_t now)
{
    const struct life *life = &row->memo.life;
    if (row->tag.sequence == 0 || life->written == 0 || life->is_weak)
        return NEVER;
    uint8_t alarms = row->alarms;
    bool is_new = life->tested_minute == 0;
    uint64_t last = is_new ? life->started_minute : life->tested_minute;
    if (alarms & ALARM_REPAIR ||
        (is_new && (alarms || (row->is_watched && media->policy.model != FORECAST_OFF))))
        return 0;
    if (last > (uint64_t)now + MINUTES_PER_DAY)
        return now; /* the clock was set back */
    uint64_t age = excess_u64(last, life->started_minute);
    return last +
           (alarms ? DOUBT_MINUTES : min_u64(max_u64(age, MINUTES_PER_DAY), GAP_MINUTES_MAX));
}

struct media_appointment media_next_test(const struct media *media)
{
    uint32_t now = media_minute(media);
    uint64_t soonest = NEVER;
    struct media_appointment next = {.wait_ns = -1};
    for (uint32_t number = 0; number < media->size.segments && soonest > 0; number++) {
        uint64_t due = due_minute(media, &media->rows[number], now);
        if (due < soonest) {
            soonest = due;
            next = (struct media_appointment){number, (int64_t)excess_u64(due, now) * NS_PER_MINUTE,
                                              due > 0};
        }
    }
    return next;
}
