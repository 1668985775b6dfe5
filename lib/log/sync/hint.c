#include "log/sync/hint.h"

#include "log/segment/label.h"
#include "log/segment/table.h"
#include "log/state.h"
#include "log/stream/stream.h"

/* If no hot segment is open, the next one's state is saved before any record goes into it. */
void hint_publish(struct log *log)
{
    if (log->durable->next_hint.lsn <= log->durable->hint.lsn ||
        log->durable->next_hint.lsn >= log->durable->lsn)
        return;
    log->durable->hint = log->durable->next_hint;
    if (log->streams[STREAM_HOT].segment != NO_SEGMENT)
        segment_save_state(log, segment_at(log, log->streams[STREAM_HOT].segment));
}

void log_set_identity_hint(struct log *log, const struct log_identity_hint *hint)
{
    log->durable->next_hint = *hint;
    hint_publish(log);
}

const struct log_identity_hint *log_identity_hint(const struct log *log)
{
    return &log->durable->hint;
}
