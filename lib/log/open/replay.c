/* log_replay(), the second pass at open: hands the records of every sealed segment to the
 * client. */
#include "base/arith.h"
#include "base/buffer.h"
#include "log/failure.h"
#include "log/metacopy/metacopy.h"
#include "log/open/prefetch.h"
#include "log/open/recover.h"
#include "log/segment/capacity.h"
#include "log/segment/label.h"
#include "log/segment/reserve.h"
#include "log/segment/summary.h"
#include "log/segment/table.h"
#include "log/state.h"

#include <errno.h>

static int replay_records(struct log *log, struct segment *segment,
                          const struct log_record *records, size_t count, bool *lost)
{
    bool is_metacopy = segment->stream == STREAM_METACOPY;
    if (!is_metacopy && log->client.prefetch)
        log->client.prefetch(log->client.context, records, count);
    for (const struct log_record *record = records; record < records + count; record++) {
        segment_count_record(segment, record);
        log->next_lsn = max_u64(log->next_lsn, record->lsn + 1);
        int result = is_metacopy ? metacopy_add_piece(log, record)
                                 : log->client.replay(log->client.context, record);
        if (result == -EBADMSG)
            *lost = true;
        else if (result != 0)
            return result;
    }
    return 0;
}

static int replay_segment(struct log *log, struct segment *segment, struct prefetcher *prefetcher)
{
    const struct buffer *summary;
    bool lost;
    int result = prefetcher_next(prefetcher, &summary, &lost);
    struct log_record records[LOG_PREFETCH_MAX];
    for (size_t cursor = 0, count = COUNT_OF(records); result == 0 && count == COUNT_OF(records);) {
        count = 0;
        while (count < COUNT_OF(records) &&
               summary_next(summary, segment, &cursor, &records[count]))
            count++;
        result = replay_records(log, segment, records, count, &lost);
    }
    segment->damaged = lost;
    return result < 0 ? result : count_losses(log, lost && segment->stream != STREAM_METACOPY);
}

/* Tells the media which segments hold data, and learns from it which free ones are retired. */
static void register_with_media(struct log *log)
{
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = segment_at(log, number);
        if (segment->phase != SEGMENT_FREE)
            media_register(log->media, &segment->media);
        else if (media_is_retired(log->media, number))
            segment_set_phase(log, segment, SEGMENT_RETIRED);
    }
}

/* Metadata copies are replayed first, so that they can stand in for damaged checkpoints. The hot
 * stream is next, so that an original comes before its moved copies. If the client keeps the
 * first of each, the output of an interrupted grooming is all dead, and the groomer gets its
 * reserve back. */
int log_replay(struct log *log)
{
    static const enum stream_id order[STREAMS] = {STREAM_METACOPY, STREAM_HOT, STREAM_COLD};
    struct buffer list = {0};
    int result = 0;
    for (size_t turn = 0; turn < STREAMS && result == 0; turn++) {
        list.length = 0;
        result = list_segments(log, order[turn], SEGMENT_SEALED, &list);
        const struct listed_segment *sealed = list.data;
        struct prefetcher prefetcher;
        prefetcher_start(&prefetcher, log, sealed, list.length / sizeof *sealed);
        for (size_t i = 0; i < list.length / sizeof *sealed && result == 0; i++)
            result = replay_segment(log, sealed[i].segment, &prefetcher);
        prefetcher_stop(&prefetcher);
    }
    buffer_free(&list);
    log->durable->lsn = log->next_lsn;
    register_with_media(log);
    log->is_worn_out = capacity_is_half_gone(log);
    if (result == 0 && log->mode != LOG_READ && log->is_worn_out) {
        log_report_wear(log);
        result = MEDIA_WORN_OUT;
    }
    if (result == 0 && log->mode != LOG_READ)
        reserve_find_spares(log);
    return result;
}
