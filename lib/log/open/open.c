/* Opening the log, and its figures. */
#include "base/arith.h"
#include "log/internal.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

enum {
    PAYLOAD_MIN = 8 * 1024,
    PAYLOAD_MAX = 128 * 1024
};

void log_alert(const struct log *log)
{
    if (log->client.alert)
        log->client.alert(log->client.context);
}

static void pass_alert(void *context)
{
    log_alert(context);
}

static int allocate(struct log *log)
{
    static_assert((int)STREAMS == MEDIA_WRITERS, "a writer for each stream");
    struct media_client client = {log, pass_alert, reserve_donate};
    int result = media_open(log->flash, log->env, &client, &log->media);
    if (result < 0)
        return result;
    log->size = media_size(log->media);
    log->segments = calloc(log->size->segments, sizeof *log->segments);
    log->cache = cache_new();
    if (!log->segments || !log->cache)
        return -ENOMEM;
    log->in_state[SEGMENT_FREE] = log->size->segments;
    for (enum stream_id id = STREAM_HOT; id < STREAMS; id++) {
        struct stream *stream = &log->streams[id];
        stream->segment = stream->last_row = NO_SEGMENT;
        stream->pages = malloc(WRITE_BUFFER_PAGES * sizeof *stream->pages);
        /* All that a checkpoint can take, so that no allocation can fail inside a group. */
        size_t most = (size_t)log->size->segment_pages * PAGE_DATA_BYTES;
        if (!stream->pages || buffer_reserve(&stream->lines, most) < 0)
            return -ENOMEM;
    }
    return 0;
}

int log_open(struct flash *flash, const struct env *env, enum log_mode mode,
             const struct log_client *client, struct log **log)
{
    struct log *self = malloc(sizeof *self);
    if (!self)
        return -ENOMEM;
    *self = (struct log){.flash = flash,
                         .env = env,
                         .client = *client,
                         .mode = mode,
                         .next_lsn = 1,
                         .next_ticket = 1,
                         .echoer.subject = NO_SEGMENT,
                         .victim = NO_SEGMENT};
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
    for (uint32_t number = 0; log->segments && number < log->size->segments; number++) {
        buffer_free(&log->segments[number].lines);
        buffer_free(&log->segments[number].echoes);
    }
    buffer_free(&log->echoer.lines);
    for (enum stream_id id = STREAM_HOT; id < STREAMS; id++) {
        free(log->streams[id].pages);
        buffer_free(&log->streams[id].lines);
    }
    if (log->media)
        media_free(log->media);
    free(log->cache);
    free(log->segments);
    free(log);
}

struct media *log_media(const struct log *log)
{
    return log->media;
}

/* A record never spans segments, so it is kept to a sixteenth of one. */
uint32_t log_payload_max(const struct log *log)
{
    uint32_t bytes = PAYLOAD_MAX;
    while (bytes > PAYLOAD_MIN && bytes > log->size->segment_pages * (FLASH_PAGE_BYTES / 16))
        bytes /= 2;
    return bytes;
}

struct log_usage log_usage(const struct log *log, bool in_full)
{
    struct log_usage usage = {.capacity_bytes = segments_capacity_bytes(log),
                              .new_capacity_bytes = segments_new_capacity_bytes(log),
                              .held_bytes = log->held_bytes,
                              .echo_bytes = log->echo_bytes,
                              .segment_bytes = fill_bytes(log, log->size->segment_pages),
                              .opened_segments = log->last_sequence,
                              .free_segments = log->in_state[SEGMENT_FREE],
                              .losses = log->losses,
                              .is_worn_out = log->is_worn_out,
                              .host_is_full = log->refuses_growth,
                              .failure = log->failure};
    uint32_t counted = 0;
    for (uint32_t number = 0; in_full && number < log->size->segments; number++) {
        const struct segment *segment = &log->segments[number];
        usage.unechoed_segments += segment->state == SEGMENT_SEALED &&
                                   segment->stream != STREAM_ECHO && !echo_is_whole(segment);
        if (segment->state == SEGMENT_RETIRED)
            continue;
        usage.wear_min = counted++ == 0 ? segment->wear : min_u32(usage.wear_min, segment->wear);
        usage.wear_max = max_u32(usage.wear_max, segment->wear);
        usage.wear_mean += segment->wear;
    }
    usage.wear_mean /= max_u32(counted, 1);
    return usage;
}

int log_add_features(struct log *log, uint64_t features)
{
    if (!log_is_writable(log))
        return -EROFS;
    int result = flash_add_features(log->flash, features);
    return result < 0 ? log_fail(log, result) : 0;
}
