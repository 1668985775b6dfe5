/* Reading metadata copies, and log_read(), which falls back to them. */
#include "log/stream/read.h"
#include "base/buffer.h"
#include "base/bytes.h"
#include "log/metacopy/metacopy.h"
#include "log/segment/summary.h"
#include "log/segment/table.h"
#include "log/state.h"

#include <errno.h>
#include <string.h>

int metacopy_read_piece(const struct log *log, const struct metacopy_piece *piece,
                        uint8_t bytes[METACOPY_PIECE_BYTES])
{
    struct log_address start = {piece->address.segment,
                                piece->address.offset + record_payload_offset(0)};
    return pages_read(log, start, bytes, piece->length);
}

/* Steps through the summary entries of one piece. */
struct reader {
    const struct metacopy_piece *piece;
    uint8_t bytes[METACOPY_PIECE_BYTES];
    uint32_t cursor;
    uint64_t reached; /* where the current record ends in the subject */

    struct log_record record;
    const uint8_t *kept; /* the current record's header, name and any copied payload */
    uint32_t kept_length;
};

static int reader_start(const struct log *log, const struct segment *subject, uint32_t offset,
                        struct reader *reader)
{
    reader->piece = metacopy_piece_at(subject, offset);
    if (!reader->piece)
        return -EBADMSG;
    reader->cursor = 0;
    reader->reached = reader->piece->from;
    return metacopy_read_piece(log, reader->piece, reader->bytes);
}

/* Decodes the next entry. Returns 1, 0 at the end of the piece, or -EBADMSG. */
static int reader_next(const struct log *log, struct reader *reader)
{
    uint32_t left = reader->piece->length - reader->cursor;
    if (left < record_summary_bytes(0))
        return left == 0 ? 0 : -EBADMSG;
    struct log_record *record = &reader->record;
    reader->kept = reader->bytes + reader->cursor;
    uint32_t offset = get_u32(&reader->kept);
    record->address.offset = offset & ~METACOPY_HAS_PAYLOAD;
    if (!record_decode(reader->kept, record) || record->payload_length > log_payload_max(log) ||
        record->address.offset < reader->reached)
        return -EBADMSG;
    record->name = reader->kept + RECORD_HEADER_BYTES;
    reader->kept_length = offset & METACOPY_HAS_PAYLOAD
                              ? record_bytes(record)
                              : record_payload_offset(record->name_length);
    reader->reached = (uint64_t)record->address.offset + record_bytes(record);
    reader->cursor += (uint32_t)sizeof offset + reader->kept_length;
    return reader->cursor <= reader->piece->length && reader->reached <= reader->piece->to
               ? 1
               : -EBADMSG;
}

int metacopy_read_summary(const struct log *log, const struct segment *subject, uint32_t *offset,
                          struct buffer *summary)
{
    size_t length_before = summary->length;
    struct reader reader;
    int result = reader_start(log, subject, *offset, &reader);
    while (result >= 0 && (result = reader_next(log, &reader)) > 0)
        if (reader.record.address.offset >= *offset)
            result = summary_add(summary, &reader.record);
    if (result < 0)
        summary->length = length_before;
    else
        *offset = reader.piece->to;
    return result;
}

int log_read(const struct log *log, struct log_address address, uint32_t offset, void *bytes,
             uint32_t length)
{
    int result = (length <= METACOPY_PAYLOAD_MAX ? pages_read_small : pages_read)(
        log, (struct log_address){address.segment, address.offset + offset}, bytes, length);
    if (result != -EBADMSG)
        return result;
    struct reader reader;
    result = reader_start(log, segment_at(log, address.segment), address.offset, &reader);
    if (result < 0)
        return result;
    while (reader_next(log, &reader) > 0) {
        if (reader.record.address.offset == address.offset &&
            offset + length <= reader.kept_length) {
            memcpy(bytes, reader.kept + offset, length);
            segment_at(log, address.segment)->was_read_from_metacopy = true;
            log_alert(log);
            return 0;
        }
    }
    return -EBADMSG;
}
