#include "media/health.h"

#include "base/arith.h"
#include "media/forecast.h"
#include "media/info.h"
#include "media/layout.h"
#include "media/read.h"
#include "media/state.h"

struct grade_name grade_name(enum block_grade grade)
{
    static const struct grade_name names[GRADES] = {
        [GRADE_UNUSED] = {"unused", '.'},   [GRADE_SPARE] = {"spare", 's'},
        [GRADE_GOOD] = {"good", 'o'},       [GRADE_FAIR] = {"fair", 'f'},
        [GRADE_POOR] = {"poor", 'p'},       [GRADE_SUSPECT] = {"suspect", '?'},
        [GRADE_RETIRED] = {"retired", 'X'},
    };
    return names[grade];
}

static enum block_grade grade_of(const struct media *media, const struct block_health *health,
                                 enum block_state state)
{
    if (state == BLOCK_RETIRED)
        return GRADE_RETIRED;
    if (layout_is_spare(media, health->block))
        return GRADE_SPARE;
    if (state == BLOCK_SUSPECT)
        return GRADE_SUSPECT;
    if (health->forecast > media->limit / 4)
        return health->forecast > media->limit ? GRADE_POOR : GRADE_FAIR;
    return flash_was_erased(media->flash, health->block) ? GRADE_GOOD : GRADE_UNUSED;
}

/* `holder` is the row whose data is in the block, or NULL. */
static struct block_health health_of(const struct media *media, struct flash_block block,
                                     const struct row *holder)
{
    struct block_info info = block_info_load(media, block);
    struct measurement counts = read_counts_get(media, block);
    struct block_health health = {.block = block, .erases = flash_erase_count(media->flash, block)};
    struct measurement data = {0};
    if (counts.pages > 0)
        health.rate = (double)counts.errors / counts.pages / PAGE_BITS;
    if (holder && counts.pages > 0) {
        /* Reading a page twice gives no more evidence than reading it once. */
        data.pages = min_u32(counts.pages, media->geometry->pages_per_block);
        data.errors = (uint32_t)((uint64_t)counts.errors * data.pages / counts.pages);
        data.age_days = (double)excess_u64(media_minute(media), holder->info.cycle.started_minute) /
                        MINUTES_PER_DAY;
    }
    health.forecast = forecast_rate(media, info.base_rate, data);
    health.grade = grade_of(media, &health, info.state);
    return health;
}

/* A block that is lent is graded by its base rate alone, not by the data that it holds. */
struct media_health media_health(const struct media *media, block_visitor *visit, void *context)
{
    struct media_health health = {
        .policy = media->policy,
        .size = media->size,
        .dies = media->geometry->dies,
        .has_measured_growth = media->has_measured_growth,
        .limit = media->limit,
        .growth = forecast_growth(media, (double)media->policy.retention_ns / NS_PER_DAY)};
    for (uint32_t number = 0; number < media->size.segments; number++) {
        const struct row *row = &media->rows[number];
        bool holds_data = row->tag.sequence != 0;
        health.weak_segments += holds_data && media_is_weak(media, number);
        for (uint32_t die = 0; die < health.dies; die++) {
            struct flash_block own = {number, die};
            struct flash_block used;
            bool has_block = layout_block_of_die(media, number, die, &used);
            health.masked_blocks += !has_block;
            health.remapped_blocks += has_block && used.row != number;
            if (!visit)
                continue;
            struct block_health block = health_of(media, own, holds_data ? row : NULL);
            visit(context, &block);
        }
    }
    return health;
}
