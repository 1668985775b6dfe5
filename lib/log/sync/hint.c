/* The badge, which the notes repeat once its record is durable. */
#include "log/internal.h"

/* Without an open segment, the next note comes before the next record. */
void badge_take_next(struct log *log)
{
    if (log->next_badge.lsn <= log->badge.lsn || log->next_badge.lsn >= log->durable_lsn)
        return;
    log->badge = log->next_badge;
    if (log->streams[STREAM_HOT].segment != NO_SEGMENT)
        segment_write_note(log, &log->segments[log->streams[STREAM_HOT].segment]);
}

void log_set_badge(struct log *log, const struct log_badge *badge)
{
    log->next_badge = *badge;
    badge_take_next(log);
}

const struct log_badge *log_badge(const struct log *log)
{
    return &log->badge;
}
