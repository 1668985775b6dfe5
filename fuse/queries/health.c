#include "fuse/queries/health.h"

#include "base/arith.h"
#include "base/buffer.h"
#include "fs/fs.h"
#include "fuse/call/answer.h"
#include "fuse/call/call.h"
#include "fuse/daemon.h"
#include "fuse/nodes/reaper.h"

#include <math.h>

enum {
    WORST_BLOCKS = 8,
    /* The kernel's largest write, with its headers. A store that has refused one has less room. */
    FULL_BELOW_BYTES = (1024 + 128) * 1024,
};

struct spread {
    double least, sum, most;
};

struct totals {
    uint64_t by_grade[GRADES];
    uint64_t in_use; /* the number of blocks that the spreads cover */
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
    struct totals *totals = context;
    totals->by_grade[block->grade]++;
    if (totals->result == 0)
        totals->result = buffer_append(&totals->map, &(char){grade_name(block->grade).letter}, 1);
    if (block->grade == GRADE_SPARE || block->grade == GRADE_RETIRED)
        return;
    bool is_first = totals->in_use++ == 0;
    widen(&totals->erases, block->erases, is_first);
    widen(&totals->rates, block->rate, is_first);
    widen(&totals->forecasts, block->forecast, is_first);
    for (size_t i = WORST_BLOCKS; i-- > 0 && block->forecast > totals->worst[i].forecast;) {
        if (i + 1 < WORST_BLOCKS)
            totals->worst[i + 1] = totals->worst[i];
        totals->worst[i] = *block;
    }
}

static json_t *blocks_json(const struct totals *totals, const struct media_health *health)
{
    json_t *json =
        json_pack("{sI sI sI}", "total", (json_int_t)totals->map.length, "remapped",
                  (json_int_t)health->remapped_blocks, "masked", (json_int_t)health->masked_blocks);
    for (enum block_grade grade = GRADE_UNUSED; grade < GRADES; grade++)
        json_object_set_new(json, grade_name(grade).word,
                            json_integer((json_int_t)totals->by_grade[grade]));
    return json;
}

static json_t *worst_json(const struct totals *totals)
{
    json_t *list = json_array();
    for (const struct block_health *block = totals->worst;
         block < totals->worst + WORST_BLOCKS && block->forecast > 0; block++)
        list = json_list_append(
            list, json_pack("{sI sI ss sI sf sf}", "row", (json_int_t)block->block.row, "die",
                            (json_int_t)block->block.die, "grade", grade_name(block->grade).word,
                            "erase_count", (json_int_t)block->erases, "error_rate", block->rate,
                            "forecast", block->forecast));
    return list;
}

static json_t *map_json(const struct totals *totals, uint32_t dies)
{
    json_t *rows = json_array();
    for (size_t at = 0; at < totals->map.length; at += dies)
        rows = json_list_append(rows, json_stringn((const char *)totals->map.data + at, dies));
    return rows;
}

struct verdict {
    const char *word;
    const char *advice;
};

/* Space that tombstones hold counts as free, since a write that needs it gets it. */
static bool is_full(const struct store_status *status)
{
    return status->capacity_bytes - status->used_bytes + status->tombstone_bytes < FULL_BELOW_BYTES;
}

static struct verdict verdict_of(const struct totals *totals, const struct media_health *health,
                                 const struct store_status *status, bool is_damaged,
                                 bool host_is_full)
{
    const struct log_usage *usage = &status->log;
    const uint64_t *count = totals->by_grade;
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
        count[GRADE_FAIR] > totals->in_use / 4)
        return (struct verdict){"ageing", "The flash shows wear. The data is safe, but the room "
                                          "will shrink as blocks are retired."};
    if (host_is_full)
        return (struct verdict){"full",
                                "The host has no room for the image. 'vofs status' tells how "
                                "much must go."};
    if (is_full(status))
        return (struct verdict){"full", "Writes fail for lack of room. Delete files or snapshots, "
                                        "or use 'vofs grow'."};
    return (struct verdict){"good", "Nothing needs to be done."};
}

int ask_health(struct command_call *call)
{
    struct daemon *daemon = call->daemon;
    (void)reaper_settle_briefly(daemon);    /* what was just deleted must not count as used */
    (void)store_check_image(daemon->store); /* the outcome shows in the status */
    bool host_is_full = store_measure_shortage(daemon->store, &(struct log_shortage){0});
    struct totals totals = {0};
    struct media_health health = store_health(daemon->store, count_block, &totals);
    struct store_status status = fs_status(daemon->fs, false).store;
    struct verdict verdict =
        verdict_of(&totals, &health, &status, store_is_damaged(daemon->store), host_is_full);
    double in_use = fmax((double)totals.in_use, 1);
    /* clang-format off */
    json_t *json = totals.result < 0 ? NULL : json_pack(
        "{ss ss s{sI sf sI} s{sf sf} s{ss sf sf sb sf sf sf} so s{sI sI sI} sf so so}",
        "verdict", verdict.word,
        "advice", verdict.advice,
        "erase_counts",
            "min", (json_int_t)totals.erases.least,
            "mean", totals.erases.sum / in_use,
            "max", (json_int_t)totals.erases.most,
        "error_rate",
            "mean", totals.rates.sum / in_use,
            "max", totals.rates.most,
        "forecast",
            "model", forecast_model_name(health.policy.model),
            "retention_days", (double)health.policy.retention_ns / NS_PER_DAY,
            "growth", health.growth,
            "growth_is_measured", health.has_measured_growth,
            "mean", totals.forecasts.sum / in_use,
            "max", totals.forecasts.most,
            "limit", health.limit,
        "blocks", blocks_json(&totals, &health),
        "segments",
            "live", (json_int_t)health.size.live_segments,
            "retired", (json_int_t)(health.size.new_segments - health.size.live_segments),
            "weak", (json_int_t)health.weak_segments,
        "capacity_left_share", (double)status.log.capacity_bytes / (double)status.log.new_capacity_bytes,
        "worst_blocks", worst_json(&totals),
        "map", map_json(&totals, health.dies));
    /* clang-format on */
    buffer_free(&totals.map);
    return answer_json(call->answer, json);
}
