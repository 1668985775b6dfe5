#include "log/groom/wipe.h"

#include "log/failure.h"
#include "log/groom/victim.h"
#include "log/segment/table.h"
#include "log/state.h"
#include "log/stream/stream.h"

#include <errno.h>

enum {
    ROUNDS = 3,
    EMPTY_ROWS_PER_STEP = 256,
};

int log_require_wipe(struct log *log)
{
    int result = log_check_writable(log);
    if (result == 0 && (result = flash_set_under_wipe(log->flash, true)) < 0)
        return log_fail(log, result);
    return result;
}

bool log_requires_wipe(const struct log *log)
{
    return flash_is_under_wipe(log->flash);
}

void log_start_wipe(struct log *log)
{
    *log->wipe = (struct wipe){.is_running = true};
}

bool log_is_wiping(const struct log *log)
{
    return log->wipe->is_running;
}

struct log_wipe_status log_wipe_status(const struct log *log)
{
    return log->wipe->status;
}

/* --- The rounds --- */

static bool is_in_use(const struct segment *segment)
{
    return segment->phase != SEGMENT_FREE && segment->phase != SEGMENT_RETIRED;
}

/* A segment that lacks its checkpoint may have been cut short by a crash, and have void records
 * after its end. */
static bool has_dead_bytes(const struct segment *segment)
{
    return segment->held_bytes < segment->written_bytes || segment->damaged ||
           segment->checkpoint_bytes == 0;
}

/* The open segments are closed even on a full host, where a mere pass would leave them open. */
static int begin_round(struct log *log)
{
    struct wipe *wipe = log->wipe;
    int result = log_groom_pass_begin(log, UINT64_MAX, &wipe->pass);
    if (result == 0)
        result = streams_close(log);
    if (result < 0)
        return result;
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = segment_at(log, number);
        segment->groom_requested |= has_dead_bytes(segment);
        wipe->chosen += is_in_use(segment) && segment->groom_requested;
    }
    wipe->rounds++;
    log_drop_page_cache(log);
    return 1;
}

/* Counts the segments of this round that are not free yet. Sets `*obstacle` to the error to give if
 * the groomer can do nothing about them. */
static uint32_t count_remaining(const struct log *log, int *obstacle)
{
    uint32_t count = 0;
    *obstacle = -ENOSPC;
    for (uint32_t number = 0; number < log->size->segments; number++) {
        const struct segment *segment = segment_at(log, number);
        if (!is_in_use(segment) || !segment->groom_requested ||
            segment->media.tag.sequence > log->wipe->pass.last_sequence)
            continue;
        count++;
        if (segment->stuck || segment->unreadable)
            *obstacle = segment->stuck ? -EBADMSG : -EIO;
    }
    return count;
}

static int groom_step(struct log *log)
{
    struct wipe *wipe = log->wipe;
    int obstacle = 0;
    uint32_t remaining = wipe->rounds > 0 ? count_remaining(log, &obstacle) : 0;
    wipe->status.groomed_bytes = excess_u64(wipe->chosen, remaining) * flash_row_bytes(log->flash);
    wipe->is_sweeping = remaining == 0 && wipe->rounds == ROUNDS;
    if (remaining == 0)
        return wipe->is_sweeping ? 1 : begin_round(log);
    int result = log_groom_step(log, &wipe->pass);
    return result != 0 || log_has_sync_work(log) ? result : obstacle;
}

/* --- The sweep --- */

/* Makes sure that no crash, and no loss of one label, can bring back an earlier use of the row's
 * blocks. Those of a retired row are given out by the labels of other rows. */
static int settle_labels(struct log *log, uint32_t number)
{
    int result = 0;
    while (result == 0 &&
           !(media_is_retired(log->media, number) ? flash_labels_are_clean(log->flash)
                                                  : flash_label_is_clean(log->flash, number)))
        result = log_sync(log);
    return result;
}

/* The zeros must be durable before the mark goes. */
static int finish(struct log *log)
{
    int result = log_sync(log);
    if (result == 0 && (result = flash_set_under_wipe(log->flash, false)) < 0)
        return log_fail(log, result);
    log->wipe->is_running = false;
    return result < 0 ? result : 1;
}

static int sweep_step(struct log *log)
{
    struct wipe *wipe = log->wipe;
    int result = log_check_writable(log);
    for (int rows = 0; rows < EMPTY_ROWS_PER_STEP && result == 0; rows++, wipe->next_row++) {
        wipe->status.swept_bytes = wipe->next_row * flash_row_bytes(log->flash);
        if (wipe->next_row == log->size->segments)
            return finish(log);
        result = settle_labels(log, wipe->next_row);
        if (result == 0)
            result = media_wipe(log->media, wipe->next_row,
                                segment_pages(segment_at(log, wipe->next_row)));
    }
    return is_image_loss(result) ? log_fail(log, result) : result < 0 ? result : 1;
}

int log_wipe_step(struct log *log)
{
    struct wipe *wipe = log->wipe;
    int result = !wipe->is_running ? 0 : wipe->is_sweeping ? sweep_step(log) : groom_step(log);
    if (result < 0) {
        wipe->is_running = false;
        wipe->status.failure = result;
    }
    return result;
}
