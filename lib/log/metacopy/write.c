/* Writing echoes, in the background and at close. They are outside the budget: they live on free
 * space, and go when that is needed. */
#include "base/arith.h"
#include "log/internal.h"

#include <errno.h>

enum {
    STEP_PIECES = 32,
    /* Echoes may have this share of even a full store, which is enough for large files. */
    SHARE_WHEN_FULL = 64,
};

/* The other half of the free space keeps grooming cheap. */
static uint64_t allowance(const struct log *log)
{
    uint64_t capacity = segments_capacity_bytes(log);
    return excess_u64(capacity, log->held_bytes) / 2 + capacity / SHARE_WHEN_FULL;
}

/* They go a segment at a time, so without a margin they would come and go in turn. */
bool echoes_crowd(const struct log *log)
{
    return log->echo_bytes > allowance(log) + fill_bytes(log, log->size->segment_pages);
}

static int append_piece(struct log *log, struct segment *subject, const struct echo *echo,
                        const uint8_t *bytes)
{
    struct log_record piece = {.container = subject->media.number,
                               .owner = subject->media.tag.sequence,
                               .stamp = subject->media.tag.salt,
                               .lsn = echo->lsn,
                               .mask = (uint32_t)echo->from,
                               .value_length = echo->to,
                               .payload_length = echo->length,
                               .payload = bytes};
    int result = stream_append_single(log, STREAM_ECHO, &piece);
    return result < 0 ? result : echo_adopt(log, &piece);
}

/* Returns false if the piece has no room for the line. A payload that cannot be read is left out.
 */
static bool add_line(const struct log *log, const struct log_record *record, struct echo *echo,
                     uint8_t bytes[ECHO_PIECE_BYTES])
{
    bool is_vital = record->payload_length > 0 && record->payload_length <= ECHO_VITAL_BYTES &&
                    log->client.is_vital(log->client.context, record);
    uint32_t line_bytes = record_line_bytes(record->name_length);
    if (echo->length + line_bytes + (is_vital ? record->payload_length : 0) > ECHO_PIECE_BYTES)
        return false;
    uint8_t *at = bytes + echo->length;
    bool has_payload =
        is_vital && log_read(log, record->address, record_payload_offset(record->name_length),
                             at + line_bytes, record->payload_length) == 0;
    line_encode(record, has_payload ? ECHO_HAS_PAYLOAD : 0, at);
    echo->length += line_bytes + (has_payload ? record->payload_length : 0);
    echo->lsn = max_u64(echo->lsn, record->lsn);
    return true;
}

/* Writes a piece for the next run of records that have none. A piece reaches to the record after
 * its last, so that the pieces leave no gap. */
static int echo_next_run(struct log *log, struct segment *subject)
{
    struct echoer *echoer = &log->echoer;
    struct echo echo = {.to = subject->end};
    uint8_t bytes[ECHO_PIECE_BYTES];
    struct log_record record;
    size_t taken = echoer->cursor;
    for (size_t cursor = taken; lines_next(&echoer->lines, subject, &cursor, &record);
         taken = cursor) {
        bool has_one = echo_at(subject, record.address.offset) != NULL;
        if (echo.length == 0)
            echo.from = record.address.offset;
        if (has_one ? echo.length > 0 : !add_line(log, &record, &echo, bytes)) {
            echo.to = record.address.offset;
            break;
        }
    }
    int result = echo.length > 0 ? append_piece(log, subject, &echo, bytes) : 0;
    if (result == 0)
        echoer->cursor = taken;
    return result;
}

/* One without a sound checkpoint is about to be groomed. */
static int choose_subject(struct log *log)
{
    struct echoer *echoer = &log->echoer;
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = &log->segments[number];
        if (segment->state != SEGMENT_SEALED || segment->stream == STREAM_ECHO ||
            segment->is_echoed)
            continue;
        int result =
            echo_is_whole(segment) ? -EEXIST : lines_read_checkpoint(log, segment, &echoer->lines);
        if (result == 0) {
            echoer->subject = number;
            echoer->cursor = 0;
        }
        if (result == 0 || result == -ENOMEM)
            return result;
        segment->is_echoed = true;
    }
    buffer_free(&echoer->lines);
    return 0;
}

int log_echo_step(struct log *log)
{
    struct echoer *echoer = &log->echoer;
    int result = log_check_writable(log);
    if (result < 0 || log->echo_bytes >= allowance(log))
        return result;
    if (echoer->subject == NO_SEGMENT)
        result = choose_subject(log);
    if (result < 0 || echoer->subject == NO_SEGMENT)
        return result;
    struct segment *subject = &log->segments[echoer->subject];
    for (int pieces = 0;
         pieces < STEP_PIECES && result == 0 && echoer->cursor < echoer->lines.length; pieces++)
        result = echo_next_run(log, subject);
    if (result < 0)
        return result == -ENOSPC && !log->failure ? 0 : result;
    if (echoer->cursor == echoer->lines.length) {
        subject->is_echoed = true;
        echoer->subject = NO_SEGMENT;
    }
    return 1;
}

/* What is forgotten is written anew when there is room, but its subject may be damaged by then. */
int echoes_evacuate(struct log *log, const struct segment *victim, bool moves)
{
    for (uint32_t number = 0; number < log->size->segments && victim->held_bytes > 0; number++) {
        struct segment *subject = &log->segments[number];
        for (size_t i = subject->echoes.length / sizeof(struct echo); i-- > 0;) {
            struct echo echo = ((const struct echo *)subject->echoes.data)[i];
            uint8_t bytes[ECHO_PIECE_BYTES];
            if (echo.address.segment != victim->media.number)
                continue;
            echo_forget(log, subject, i);
            if (moves && echo_fetch(log, &echo, bytes) == 0)
                moves = append_piece(log, subject, &echo, bytes) == 0;
        }
    }
    return log->failure ? log_fail(log, log->failure) : 0;
}
