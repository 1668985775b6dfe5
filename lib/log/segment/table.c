#include "log/segment/table.h"

#include "base/arith.h"
#include "log/segment/label.h"
#include "log/state.h"

#include <assert.h>

void segment_set_phase(struct log *log, struct segment *segment, enum segment_phase phase)
{
    log->table->in_phase[segment->phase]--;
    log->table->in_phase[phase]++;
    segment->phase = phase;
    segment->ticket = log->durable->next_ticket;
}

void segment_count_record(struct segment *segment, const struct log_record *record)
{
    segment->written_bytes += record_cost(record->name_length, record->payload_length);
    segment->newest_lsn = max_u64(segment->newest_lsn, record->lsn);
}

uint64_t log_checkpoint_bytes(const struct log *log)
{
    uint64_t bytes = 0;
    for (uint32_t number = 0; number < log->size->segments; number++)
        if (segment_at(log, number)->phase == SEGMENT_SEALED)
            bytes += segment_at(log, number)->checkpoint_bytes;
    return bytes;
}

void segment_release(struct log *log, struct segment *segment)
{
    uint32_t number = segment->media.number;
    media_release(log->media, number);
    segment->wear = media_wear(log->media, number);
    segment_set_phase(log, segment,
                      media_is_retired(log->media, number) ? SEGMENT_RETIRED : SEGMENT_FREE);
}

void log_hold(struct log *log, struct log_address address, uint32_t bytes)
{
    segment_at(log, address.segment)->held_bytes += bytes;
    log->table->held_bytes += bytes;
}

void log_release(struct log *log, struct log_address address, uint32_t bytes)
{
    assert(segment_at(log, address.segment)->held_bytes >= bytes);
    segment_at(log, address.segment)->held_bytes -= bytes;
    log->table->held_bytes -= bytes;
}
