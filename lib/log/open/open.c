/* Allocating, opening and freeing the log. */
#include "base/buffer.h"
#include "log/metacopy/metacopy.h"
#include "log/open/parts.h"
#include "log/open/recover.h"
#include "log/segment/page.h"
#include "log/segment/reserve.h"
#include "log/segment/table.h"
#include "log/state.h"
#include "log/stream/cache.h"
#include "log/stream/stream.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

static void pass_alert(void *context)
{
    log_alert(context);
}

static int allocate(struct log *log)
{
    static_assert((int)STREAMS == MEDIA_WRITERS, "a writer for each stream");
    struct media_client client = {log, pass_alert, reserve_give_up_segment};
    int result = media_open(log->flash, log->env, &client, &log->media);
    if (result < 0)
        return result;
    log->size = media_size(log->media);
    log->table->segments = calloc(log->size->segments, sizeof *log->table->segments);
    log->cache = page_cache_new();
    if (!log->table->segments || !log->cache)
        return -ENOMEM;
    log->table->in_phase[SEGMENT_FREE] = log->size->segments;
    for (enum stream_id id = STREAM_HOT; id < STREAMS; id++) {
        struct stream *stream = &log->streams[id];
        stream->id = id;
        stream->segment = stream->last_row = NO_SEGMENT;
        stream->pages = malloc(WRITE_BUFFER_PAGES * sizeof *stream->pages);
        /* Allocate the largest possible checkpoint now, so that no allocation can fail inside a
         * group. */
        size_t most = (size_t)log->size->segment_pages * PAGE_DATA_BYTES;
        if (!stream->pages || buffer_reserve(&stream->summary, most) < 0)
            return -ENOMEM;
    }
    return 0;
}

int log_open(struct flash *flash, const struct env *env, enum log_mode mode,
             const struct log_client *client, struct log **log)
{
    struct log_parts *parts = malloc(sizeof *parts);
    if (!parts)
        return -ENOMEM;
    *parts = (struct log_parts){.log = {.flash = flash,
                                        .env = env,
                                        .client = *client,
                                        .mode = mode,
                                        .next_lsn = 1,
                                        .table = &parts->table,
                                        .durable = &parts->durable,
                                        .reserve = &parts->reserve,
                                        .streams = parts->streams,
                                        .metacopies = &parts->metacopies,
                                        .groomer = &parts->groomer,
                                        .wipe = &parts->wipe},
                                .table.victim = NO_SEGMENT,
                                .durable.next_ticket = 1,
                                .metacopies.subject = NO_SEGMENT};
    struct log *self = &parts->log;
    int result = allocate(self);
    if (result == 0)
        result = log_recover(self);
    if (result < 0) {
        log_free(self);
        return result;
    }
    *log = self;
    return 0;
}

void log_free(struct log *log)
{
    for (uint32_t number = 0; log->table->segments && number < log->size->segments; number++) {
        buffer_free(&segment_at(log, number)->summary);
        buffer_free(&segment_at(log, number)->pieces);
    }
    buffer_free(&log->metacopies->summary);
    for (enum stream_id id = STREAM_HOT; id < STREAMS; id++) {
        free(log->streams[id].pages);
        buffer_free(&log->streams[id].summary);
    }
    if (log->media)
        media_free(log->media);
    free(log->cache);
    free(log->table->segments);
    free(log); /* the first member of its struct log_parts */
}

struct media *log_media(const struct log *log)
{
    return log->media;
}
