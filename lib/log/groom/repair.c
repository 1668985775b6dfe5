/* The steps with which a client repairs a log that has lost records. */
#include "base/arith.h"
#include "log/segment/table.h"
#include "log/state.h"

#include <errno.h>

int log_end_repair(struct log *log)
{
    return flash_set_under_repair(log->flash, false);
}

void log_mark_damaged(struct log *log, struct log_address address)
{
    segment_at(log, address.segment)->damaged = true;
}

void log_skip_to(struct log *log, lsn_t next_lsn)
{
    log->next_lsn = max_u64(log->next_lsn, next_lsn);
}

static bool has_damaged_segment(const struct log *log)
{
    for (uint32_t number = 0; number < log->size->segments; number++) {
        const struct segment *segment = segment_at(log, number);
        if (segment->damaged && segment->phase == SEGMENT_SEALED &&
            segment->stream != STREAM_METACOPY)
            return true;
    }
    return false;
}

int log_erase_losses(struct log *log)
{
    int result = 0;
    while (result >= 0 && has_damaged_segment(log))
        if ((result = log_groom_step(log, NULL)) == 0)
            result = log_has_sync_work(log) ? log_sync(log) : -ENOSPC;
    return result < 0 ? result : 0;
}
