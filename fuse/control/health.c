/* The health of the flash, as JSON. */
#include "fuse/control/json_reports.h"

#include <math.h>

enum {
    WORST_BLOCKS = 8,
    /* The kernel's largest write, with its headers. A store that has refused one has less room. */
    FULL_BELOW_BYTES = (1024 + 128) * 1024,
};

struct spread {
    double least, sum, most;
};

struct census {
    uint64_t by_grade[GRADES];
    uint64_t in_use; /* the spreads are of these */
    struct spread erases, rates, forecasts;
    struct block_health worst[WORST_BLOCKS];
    struct buffer map; /* a letter for each block */
    int result;
};

static void widen(struct spread *spread, double value, bool is_first)
{
    spread->least = is_first ? value : fmin(spread->least, value);
    spread->sum += value;
    spread->most = fmax(spread->most, value);
}

static void count_block(void *context, const struct block_health *block)
{
    struct census *census = context;
    census->by_grade[block->grade]++;
    if (census->result == 0)
        census->result = buffer_append(&census->map, &(char){grade_name(block->grade).letter}, 1);
    if (block->grade == GRADE_SPARE || block->grade == GRADE_RETIRED)
        return;
    bool is_first = census->in_use++ == 0;
    widen(&census->erases, block->erases, is_first);
    widen(&census->rates, block->rate, is_first);
    widen(&census->forecasts, block->forecast, is_first);
    for (size_t i = WORST_BLOCKS; i-- > 0 && block->forecast > census->worst[i].forecast;) {
        if (i + 1 < WORST_BLOCKS)
            census->worst[i + 1] = census->worst[i];
        census->worst[i] = *block;
    }
}

static json_t *blocks_json(const struct census *census, const struct media_health *health)
{
    json_t *json =
        json_pack("{sI sI sI}", "total", (json_int_t)census->map.length, "remapped",
                  (json_int_t)health->remapped_blocks, "masked", (json_int_t)health->masked_blocks);
    for (enum block_grade grade = GRADE_UNUSED; grade < GRADES; grade++)
        json_object_set_new(json, grade_name(grade).word,
                            json_integer((json_int_t)census->by_grade[grade]));
    return json;
}

static json_t *worst_json(const struct census *census)
{
    json_t *list = json_array();
    for (const struct block_health *block = census->worst;
         block < census->worst + WORST_BLOCKS && block->forecast > 0; block++)
        list = appended(list, json_pack("{sI sI ss sI sf sf}", "row", (json_int_t)block->block.row,
                                        "die", (json_int_t)block->block.die, "grade",
                                        grade_name(block->grade).word, "erase_count",
                                        (json_int_t)block->erases, "error_rate", block->rate,
                                        "forecast", block->forecast));
    return list;
}

static json_t *map_json(const struct census *census, uint32_t dies)
{
    json_t *rows = json_array();
    for (size_t at = 0; at < census->map.length; at += dies)
        rows = appended(rows, json_stringn((const char *)census->map.data + at, dies));
    return rows;
}

struct verdict {
    const char *word;
    const char *advice;
};

/* A write that needs the room of tombstones gets it. */
static bool is_full(const struct store_status *status)
{
    return status->capacity_bytes - status->used_bytes + status->tombstone_bytes < FULL_BELOW_BYTES;
}

static struct verdict verdict_of(const struct census *census, const struct media_health *health,
                                 const struct store_status *status, bool is_damaged,
                                 bool host_is_full)
{
    const struct log_usage *usage = &status->log;
    const uint64_t *count = census->by_grade;
    if (usage->is_worn_out)
        return (struct verdict){"worn-out", "The store is read-only. Copy it to a new one."};
    if (is_image_loss(usage->failure))
        return (struct verdict){"damaged",
                                "The image was deleted or overwritten. Copy the files out."};
    if (is_damaged)
        return (struct verdict){"damaged", "Some data is lost. 'vofs scrub' names the files."};
    if (usage->failure < 0)
        return (struct verdict){"failing",
                                "The host has failed a write, so the store is read-only. "
                                "Mend the host, then unmount and mount again."};
    if (usage->capacity_bytes < usage->new_capacity_bytes / 10 * 9)
        return (struct verdict){"failing", "Retired blocks have taken over a tenth of the room. "
                                           "Move the data to a new store."};
    if (health->weak_segments > 0)
        return (struct verdict){"healing", "Some data has less protection than it should, and is "
                                           "being rewritten. 'vofs scrub' does it now."};
    if (count[GRADE_POOR] + count[GRADE_SUSPECT] + health->masked_blocks > 0 ||
        count[GRADE_FAIR] > census->in_use / 4)
        return (struct verdict){"ageing", "The flash shows wear. The data is safe, but the room "
                                          "will shrink as blocks are retired."};
    if (host_is_full)
        return (struct verdict){"full",
                                "The host has no room for the image. 'vofs status' tells how "
                                "much must go."};
    if (is_full(status))
        return (struct verdict){"full", "Writes fail for lack of room. Delete files or snapshots, "
                                        "or unmount and use 'vofs grow'."};
    return (struct verdict){"good", "Nothing needs to be done."};
}

int report_health(struct daemon *daemon, struct buffer *text)
{
    (void)reaper_settle_briefly(daemon);    /* what was just deleted must not count as used */
    (void)store_check_image(daemon->store); /* the status has the outcome */
    bool host_is_full = store_measure_shortage(daemon->store, &(struct log_shortage){0});
    struct census census = {0};
    struct media_health health = store_health(daemon->store, count_block, &census);
    struct store_status status = fs_status(daemon->fs, false).store;
    struct verdict verdict =
        verdict_of(&census, &health, &status, store_is_damaged(daemon->store), host_is_full);
    double in_use = fmax((double)census.in_use, 1);
    /* clang-format off */
    json_t *json = census.result < 0 ? NULL : json_pack(
        "{ss ss s{sI sf sI} s{sf sf} s{ss sf sf sb sf sf sf} so s{sI sI sI} sf so so}",
        "verdict", verdict.word,
        "advice", verdict.advice,
        "erase_counts",
            "min", (json_int_t)census.erases.least,
            "mean", census.erases.sum / in_use,
            "max", (json_int_t)census.erases.most,
        "error_rate",
            "mean", census.rates.sum / in_use,
            "max", census.rates.most,
        "forecast",
            "model", forecast_model_name(health.policy.model),
            "retention_days", (double)health.policy.retention_ns / NS_PER_DAY,
            "growth", health.growth,
            "growth_is_measured", health.has_measured_growth,
            "mean", census.forecasts.sum / in_use,
            "max", census.forecasts.most,
            "limit", health.limit,
        "blocks", blocks_json(&census, &health),
        "segments",
            "live", (json_int_t)health.size.live_segments,
            "retired", (json_int_t)(health.size.new_segments - health.size.live_segments),
            "weak", (json_int_t)health.weak_segments,
        "capacity_left_share", (double)status.log.capacity_bytes / (double)status.log.new_capacity_bytes,
        "worst_blocks", worst_json(&census),
        "map", map_json(&census, health.dies));
    /* clang-format on */
    buffer_free(&census.map);
    return append_json(json, text);
}
