/* Lost records: counting them, and leaving them behind. */
#include "log/internal.h"

#include <errno.h>

int losses_admit(struct log *log, uint32_t count)
{
    log->losses += count;
    if (log->losses == 0 || log->mode == LOG_READ)
        return 0;
    return log->mode == LOG_WRITE ? -EBADMSG : flash_set_under_repair(log->flash, true);
}

int log_end_repair(struct log *log)
{
    return flash_set_under_repair(log->flash, false);
}

void log_condemn(struct log *log, struct log_address address)
{
    log->segments[address.segment].damaged = true;
}

void log_skip_to(struct log *log, lsn_t next_lsn)
{
    log->next_lsn = max_u64(log->next_lsn, next_lsn);
}

static bool has_damaged_segment(const struct log *log)
{
    for (uint32_t number = 0; number < log->size->segments; number++) {
        const struct segment *segment = &log->segments[number];
        if (segment->damaged && segment->state == SEGMENT_SEALED && segment->stream != STREAM_ECHO)
            return true;
    }
    return false;
}

int log_erase_losses(struct log *log)
{
    int result = 0;
    while (result >= 0 && has_damaged_segment(log))
        if ((result = log_groom_step(log, NULL)) == 0)
            result = log_is_settling(log) ? log_sync(log) : -ENOSPC;
    return result < 0 ? result : 0;
}
