/* Echoes, and reading with their help. A checkpoint lies next to the records that it lists, so one
 * run of damage can take both. A segment's echo lies in another segment. It repeats the list, and
 * the payloads that the client calls vital.
 *
 * An echo comes in pieces, each a record of the echo stream that names a life of its subject. They
 * are read only when the subject is damaged. */
#include "base/bytes.h"
#include "log/internal.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

enum {
    PIECES_PER_PAGE_MAX = 2
};

static bool is_sealed(const struct segment *segment)
{
    return segment->state >= SEGMENT_SEALED && segment->state != SEGMENT_RETIRED;
}

static size_t echo_count(const struct segment *subject)
{
    return subject->echoes.length / sizeof(struct echo);
}

static const struct echo *echo_before(const struct segment *subject, uint32_t offset, size_t *index)
{
    const struct echo *echoes = subject->echoes.data;
    *index = buffer_search(&subject->echoes, sizeof *echoes, offset);
    return *index > 0 ? &echoes[*index - 1] : NULL;
}

const struct echo *echo_at(const struct segment *subject, uint32_t offset)
{
    size_t index;
    const struct echo *echo = echo_before(subject, offset + 1, &index);
    return echo && offset < echo->to ? echo : NULL;
}

bool echo_is_whole(const struct segment *subject)
{
    const struct echo *echoes = subject->echoes.data;
    uint64_t covered = 0;
    for (size_t i = 0; i < echo_count(subject); i++)
        covered += echoes[i].to - echoes[i].from;
    return covered == subject->end;
}

int echo_adopt(struct log *log, const struct log_record *piece)
{
    struct echo echo = {piece->mask,    piece->value_length, piece->payload_length,
                        piece->address, piece->lsn,          false};
    if (piece->container >= log->size->segments || piece->name_length > 0 ||
        echo.length > ECHO_PIECE_BYTES)
        return -EBADMSG;
    struct segment *subject = &log->segments[piece->container];
    size_t index;
    const struct echo *before = echo_before(subject, echo.to, &index);
    if (!is_sealed(subject) || subject->stream == STREAM_ECHO ||
        subject->media.tag.sequence != piece->owner || subject->media.tag.salt != piece->stamp ||
        echo.from >= echo.to || echo.to > subject->end || (before && before->to > echo.from))
        return 0;
    /* Pieces are mostly full, so only a hostile image has more, and each would cost more time. */
    if (echo_count(subject) >= (size_t)PIECES_PER_PAGE_MAX * log->size->segment_pages)
        return 0;
    if (buffer_insert(&subject->echoes, index * sizeof echo, &echo, sizeof echo) < 0)
        return -ENOMEM;
    if (echo_count(subject) == 1) /* which is all that a segment of large records has */
        buffer_fit(&subject->echoes);
    log->segments[echo.address.segment].held_bytes += record_cost(0, echo.length);
    log->echo_bytes += record_cost(0, echo.length);
    return 0;
}

void echo_rely(struct log *log, struct segment *subject)
{
    struct echo *echoes = subject->echoes.data;
    for (size_t i = 0; i < echo_count(subject); i++) {
        log->segments[echoes[i].address.segment].relied_on += !echoes[i].is_relied_on;
        echoes[i].is_relied_on = true;
    }
}

void echoes_heed_readers(struct log *log)
{
    for (uint32_t number = 0; number < log->size->segments; number++) {
        struct segment *segment = &log->segments[number];
        if (!segment->was_read_from_echo || segment->damaged || !is_sealed(segment))
            continue;
        segment->damaged = true;
        echo_rely(log, segment);
        env_report(log->env, SEVERITY_ERROR,
                   "segment %" PRIu32 " of the image is damaged; 'vofs fsck' tells whether any "
                   "file has lost data",
                   number);
    }
}

static void leave(struct log *log, struct segment *subject)
{
    subject->is_echoed = false;
    if (log->echoer.subject == subject->media.number)
        log->echoer.subject = NO_SEGMENT;
}

void echo_forget(struct log *log, struct segment *subject, size_t index)
{
    const struct echo *echo = (const struct echo *)subject->echoes.data + index;
    log->segments[echo->address.segment].held_bytes -= record_cost(0, echo->length);
    log->segments[echo->address.segment].relied_on -= echo->is_relied_on;
    log->echo_bytes -= record_cost(0, echo->length);
    buffer_remove(&subject->echoes, index * sizeof *echo, sizeof *echo);
    leave(log, subject);
}

void echo_forget_all(struct log *log, struct segment *subject)
{
    while (echo_count(subject) > 0)
        echo_forget(log, subject, echo_count(subject) - 1);
    buffer_free(&subject->echoes);
    leave(log, subject);
}

int echo_fetch(const struct log *log, const struct echo *echo, uint8_t bytes[ECHO_PIECE_BYTES])
{
    struct log_address start = {echo->address.segment,
                                echo->address.offset + record_payload_offset(0)};
    return pages_read(log, start, bytes, echo->length);
}

/* Steps through the lines of a piece. */
struct reader {
    const struct echo *echo;
    uint8_t bytes[ECHO_PIECE_BYTES];
    uint32_t cursor;
    uint64_t reached; /* the end of the last record */

    struct log_record record;
    const uint8_t *kept; /* the leading bytes of that record */
    uint32_t kept_length;
};

static int reader_start(const struct log *log, const struct segment *subject, uint32_t offset,
                        struct reader *reader)
{
    reader->echo = echo_at(subject, offset);
    if (!reader->echo)
        return -EBADMSG;
    reader->cursor = 0;
    reader->reached = reader->echo->from;
    return echo_fetch(log, reader->echo, reader->bytes);
}

/* Returns 1, 0 at the end, or -EBADMSG. */
static int reader_next(const struct log *log, struct reader *reader)
{
    uint32_t left = reader->echo->length - reader->cursor;
    if (left < record_line_bytes(0))
        return left == 0 ? 0 : -EBADMSG;
    struct log_record *record = &reader->record;
    reader->kept = reader->bytes + reader->cursor;
    uint32_t offset = get_u32(&reader->kept);
    record->address.offset = offset & ~ECHO_HAS_PAYLOAD;
    if (!record_decode(reader->kept, record) || record->payload_length > log_payload_max(log) ||
        record->address.offset < reader->reached)
        return -EBADMSG;
    record->name = reader->kept + RECORD_HEADER_BYTES;
    reader->kept_length = offset & ECHO_HAS_PAYLOAD ? record_bytes(record)
                                                    : record_payload_offset(record->name_length);
    reader->reached = (uint64_t)record->address.offset + record_bytes(record);
    reader->cursor += (uint32_t)sizeof offset + reader->kept_length;
    return reader->cursor <= reader->echo->length && reader->reached <= reader->echo->to ? 1
                                                                                         : -EBADMSG;
}

int echo_lines(const struct log *log, const struct segment *subject, uint32_t *offset,
               struct buffer *lines)
{
    size_t length_before = lines->length;
    struct reader reader;
    int result = reader_start(log, subject, *offset, &reader);
    while (result >= 0 && (result = reader_next(log, &reader)) > 0)
        if (reader.record.address.offset >= *offset)
            result = lines_add(lines, &reader.record);
    if (result < 0)
        lines->length = length_before;
    else
        *offset = reader.echo->to;
    return result;
}

int log_read(const struct log *log, struct log_address address, uint32_t offset, void *bytes,
             uint32_t length)
{
    int result = (length <= ECHO_VITAL_BYTES ? pages_read_small : pages_read)(
        log, (struct log_address){address.segment, address.offset + offset}, bytes, length);
    if (result != -EBADMSG)
        return result;
    struct reader reader;
    result = reader_start(log, &log->segments[address.segment], address.offset, &reader);
    if (result < 0)
        return result;
    while (reader_next(log, &reader) > 0) {
        if (reader.record.address.offset == address.offset &&
            offset + length <= reader.kept_length) {
            memcpy(bytes, reader.kept + offset, length);
            log->segments[address.segment].was_read_from_echo = true;
            log_alert(log);
            return 0;
        }
    }
    return -EBADMSG;
}
